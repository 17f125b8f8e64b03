"""Arguments of the commands that open a store but compose no config."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from mdfem.config.suggestions import close_keys
from mdfem.config.values import unquote
from mdfem.errors import InputError
from mdfem.tracking.address import conceal, redact

_TRACKING = {"tracking.uri": "uri", "tracking.experiment": "experiment"}


class Parser(argparse.ArgumentParser):
    """Keeps passwords out of its complaints."""

    def error(self, message: str) -> NoReturn:
        super().error(redact(message))


def parse_with_tracking(
    parser: argparse.ArgumentParser, argv: Sequence[str], more: Sequence[str] = ()
) -> argparse.Namespace:
    """Parse `argv`, with tracking.uri=… and tracking.experiment=… allowed anywhere in it.

    They become `.uri` and `.experiment`, or None. The keys in `more` go into the dict `.keys`.
    """
    known = [*_TRACKING, *more]
    parser.epilog = f"{parser.epilog or ''} Keys, given as key=value: {', '.join(known)}.".strip()
    words, keys = [], {}
    for before, word in zip(["", *argv], argv, strict=False):
        key, _, value = word.partition("=")
        if key in known:
            keys[key] = unquote(value)
        elif re.match(r"[\w.]+=", word) and not before.startswith("-"):
            close = " or ".join(close_keys(key, known))
            remedy = f"Try {close}" if close else f"It takes {', '.join(known)}"
            raise InputError(f"{redact(word)}: {parser.prog} has no such key. {remedy}.")
        else:
            words.append(word)
    arguments = parser.parse_intermixed_args(words)
    for key, name in _TRACKING.items():
        setattr(arguments, name, keys.pop(key, None) or getattr(arguments, name, None))
    arguments.uri = arguments.uri and conceal(arguments.uri)
    arguments.keys = keys
    return arguments
