"""The errors that a user can cause. The command line prints them without a traceback."""

import errno


class MdfemError(Exception):
    """A failure whose message says what went wrong and what to do about it."""


class InputError(MdfemError, ValueError):
    """A value or file that cannot be used. The message names the key, the value and the remedy."""


class BudgetError(MdfemError):
    """A plan or a set-up that passes the budget, so that there is no estimate at all."""


class IntegrandError(MdfemError):
    """An integrand that raised, or gave values of the wrong shape or that are not finite."""


class UnavailableError(IntegrandError):
    """Values that cannot be had. An adaptive run stops there, and keeps its estimate so far."""


class RangeError(UnavailableError):
    """A point so far out that the integrand cannot be evaluated there in double precision."""


class MdfemWarning(UserWarning):
    """A result that needs care: a hypothesis does not hold, or the tolerance was missed."""


def is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def explain(error: OSError) -> str:
    if not is_full(error):
        return str(error)
    place = f" at {error.filename}" if error.filename else ""
    return f"the disk is full{place} ({error.strerror}). Free some space, or write to another disk."
