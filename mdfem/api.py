"""The two entry points: estimate an expected value, or plan an estimate without solving."""

import os
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError, MdfemWarning, UnavailableError
from mdfem.fem.model.integrand import Model
from mdfem.integrand.base import Integrand
from mdfem.integrand.outside import OutsideModel
from mdfem.methods.adaptive.mdfem import adaptive_mdfem
from mdfem.methods.planned import driver, mdfem, single_level
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.plan import Plan
from mdfem.methods.planned.theory.defaults import planned_order
from mdfem.methods.planned.theory.scope import planned_refinement
from mdfem.methods.sampling.multilevel import multilevel
from mdfem.methods.sampling.single_level import adaptive_single_level
from mdfem.parallel.pools import open_workers
from mdfem.parallel.workers import MAX_WORKERS, one_blas_thread
from mdfem.problem.problem import Problem
from mdfem.result import Result, shortfall
from mdfem.result.recorder import Recorder
from mdfem.settings import (
    DEFAULT_EPSILON,
    Budget,
    Cubature,
    Progress,
    Samples,
    Settings,
    Statistics,
    Tolerance,
)
from mdfem.statistics.estimation import Estimation
from mdfem.statistics.request import Request
from mdfem.statistics.surrogate import LazySurrogate
from mdfem.support.checks import check_choice, check_count, check_number
from mdfem.support.deadline import deadline, start_of_run
from mdfem.support.memory import memory_limit

ADAPTIVE_METHODS = {
    "adaptive_mdfem": adaptive_mdfem,
    "adaptive_single_level": adaptive_single_level,
    "multilevel": multilevel,
}
PLANNED_METHODS = {"mdfem": mdfem.planner, "single_level": single_level.planner}
METHODS = (*ADAPTIVE_METHODS, *PLANNED_METHODS)
REFINEMENTS = ("auto", "local", "uniform", "none")


def estimate(
    problem: Problem | Integrand,
    epsilon: float | None = None,
    *,
    rtol: float | None = None,
    method: str = "adaptive_mdfem",
    order: int | None = None,
    refine: str = "auto",
    cubature: str | Cubature = "auto",
    theory: Theory | None = None,
    statistics: Statistics | None = None,
    budget: Budget | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    evaluations: str | os.PathLike[str] | None = None,
    samples: Samples | None = None,
) -> Result:
    """Approximate E[G(u)] of a `Problem`, or E[F] of a `Model` or `Function`, to a tolerance.

    The run stops at an error of max(`epsilon`, `rtol`·|estimate|). Where only `rtol` is given,
    `epsilon` counts as 0, and where neither is, `epsilon` is 1e-4.

    `order` is the degree of the finite elements; None leaves it to the method. `refine` says how
    meshes get finer: `local`, `uniform`, or `none`, which takes the mesh and order as the model.

    `statistics` asks for more than the means. Each has its own error estimate and tolerance.
    `samples` asks for a table of inputs and outputs, and for realisations of a and u.
    `evaluations` is a file of an outside model's evaluations, which the run reads and adds to.

    Only the planned methods, `mdfem` and `single_level`, read `theory`. The work is spread over
    `workers` threads or processes, or over the Dask cluster at `scheduler`, with the same bits.

    A missed tolerance or a violated hypothesis is recorded in the result and raises an
    `MdfemWarning`. A plan that passes `budget` raises a `BudgetError`.
    """
    started = start_of_run()
    check_choice("method", method, METHODS)
    wanted = _tolerance(epsilon, rtol)
    if rtol and method in PLANNED_METHODS:
        raise InputError(
            f"rtol={rtol:g}: method={method} plans before it knows the answer. Give only epsilon, "
            "or use method=adaptive_mdfem."
        )
    check_count("workers", workers, 1, MAX_WORKERS)
    _check_kind("budget", budget, Budget, "a Budget, such as Budget(seconds=60)")
    _check_kind("scheduler", scheduler, str, "an address, such as tcp://127.0.0.1:8786")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress={progress!r}: give a function of the fraction done.")
    settings = Settings(_cubature(cubature), budget or Budget(), seed, progress or _ignore, started)
    theory, planned = _theory(theory), method in PLANNED_METHODS
    _check_kind("statistics", statistics, Statistics, "such as Statistics(variance=True)")
    request = Request(problem, statistics or Statistics())
    _check_kind("samples", samples, Samples, "such as Samples(count=1000)")
    if not isinstance(evaluations, str | os.PathLike | None):
        raise InputError(f"evaluations={evaluations!r}: give the path of a file.")
    request.refuse_unavailable(method, planned, samples, evaluations)
    statistics, samples = request.overall, samples or Samples()
    recorder = progress if isinstance(progress, Recorder) else None
    with deadline(started, settings.budget.seconds), memory_limit(settings.budget.memory_gb):
        only_means = isinstance(problem, Problem) and not (planned or statistics.asked)
        only_means &= not (samples.count or samples.fields)
        asked = problem.averaged() if isinstance(problem, Problem) and only_means else problem
        integrand = integrand_of(asked, order, refine, theory if planned else None)
        if isinstance(integrand, OutsideModel):
            # Dask's workers need not see the run's folder.
            _prepare(integrand, evaluations, recorder if scheduler is None else None)
        until = started + settings.budget.seconds
        # The planned methods make many small calls, in which threads would wait for each other.
        with open_workers(integrand, workers, scheduler, until, not planned) as pool:
            work = Estimation(pool, request, settings, recorder.report if recorder else None)
            with work.leaving_room_for(samples):
                if planned:
                    cores = workers if scheduler is None else MAX_WORKERS
                    planner = PLANNED_METHODS[method](integrand, settings.cubature, theory, seed)
                    result = driver.carry_out(planner, pool, wanted[0], settings, cores)
                else:
                    outputs = problem if isinstance(problem, Problem) else integrand
                    result = work.means(ADAPTIVE_METHODS[method], _by_output(outputs, wanted))
                if isinstance(problem, Problem):
                    result = _audited(result, integrand, settings)
                result = work.with_statistics(result, method)
            result = work.with_samples(result, samples)
            result = replace(result, warnings=(*result.warnings, *pool.warnings()))
    if epsilon is None and rtol is None:
        result = replace(result, warnings=(*result.warnings, *_too_loose(result)))
    _warn(result.warnings)
    if isinstance(problem, Problem):  # These were raised when the domain was made.
        result = replace(result, warnings=(*problem.domain.warnings, *result.warnings))
        result = _labelled(result, problem)
    if not result.converged:
        _warn([shortfall(result.reason, result.epsilon, rtol)])
    result = replace(result, seconds=time.perf_counter() - started)
    if method != "adaptive_mdfem":
        return result
    if work.surrogate:
        return result.with_surrogate(work.surrogate)
    build = partial(integrand_of, problem, order, refine, None)
    return result.with_surrogate(LazySurrogate(build, settings, statistics.rtol))


def plan(
    problem: Problem | Integrand,
    epsilon: float,
    *,
    method: str = "mdfem",
    order: int | None = None,
    refine: str = "auto",
    cubature: str | Cubature = "auto",
    theory: Theory | None = None,
) -> Plan:
    """What `estimate` would do with a planned method, found without solving anything."""
    check_choice("method", method, PLANNED_METHODS)
    check_number("epsilon", epsilon, above=0)
    cubature, theory = _cubature(cubature), _theory(theory)
    integrand = integrand_of(problem, order, refine, theory)
    with one_blas_thread():
        planned = driver.plan(
            PLANNED_METHODS[method](integrand, cubature, theory, 0), float(epsilon)
        )
    _warn(planned.warnings)
    return planned


def _prepare(model: OutsideModel, evaluations: Any, recorder: Recorder | None) -> None:
    """Before workers get their copies: make the first call, and open the file of evaluations."""
    _ = model.outputs
    if evaluations is not None:
        model.keep_evaluations(Path(evaluations).expanduser())
    elif recorder and model.dear:
        model.keep_evaluations(recorder.new_evaluations())


def _audited(result: Result, integrand: Integrand, settings: Settings) -> Result:
    """With the balance, and not converged unless the meshes showed all features of the data.

    A new clock gives work the short grace that a run has before its first estimate. The balance
    gets that, and so does the audit of a run that has converged, perhaps at the last moment.
    """
    from mdfem.fem.refinement.audit import audit, balance

    level = max((term.level for term in result.terms), default=0)
    grace = partial(deadline, settings.started, settings.budget.seconds)
    try:
        with grace():
            result = replace(result, balance=balance(integrand, level))
        with grace() if result.converged else nullcontext():
            found = audit(integrand, level)
    except UnavailableError as stop:
        return replace(result, converged=False, reason=result.reason or str(stop))
    result = replace(result, warnings=(*result.warnings, *found.warnings))
    return replace(result, converged=False, reason=found.reason) if found.reason else result


def _labelled(result: Result, problem: Problem) -> Result:
    """With the unit and the label of each output."""
    main, *further = (output.shown for output in problem.columns.values())
    outputs = {
        name: replace(result.outputs[name], unit=unit, label=label)
        for name, (unit, label) in zip(problem.outputs, further, strict=True)
        if name in result.outputs
    }
    return replace(result, unit=main[0], label=main[1], outputs=outputs)


def _tolerance(epsilon: float | None, rtol: float | None) -> tuple[float, float]:
    """The absolute and the relative tolerance, of which one is positive."""
    if rtol is not None:
        check_number("rtol", rtol, above=0, below=1)
    if epsilon is None or (rtol and epsilon == 0):
        return (0.0, float(rtol)) if rtol else (DEFAULT_EPSILON, 0.0)
    check_number("epsilon", epsilon, above=0)
    return float(epsilon), float(rtol or 0)


def _by_output(problem: Problem | Integrand, wanted: tuple[float, float]) -> Tolerance:
    """An output that has neither an epsilon nor an rtol of its own takes those of the run."""
    if isinstance(problem, Integrand):
        return Tolerance(*np.array([wanted] * problem.columns).T)
    own = [(output.epsilon, output.rtol) for output in problem.columns.values()]
    return Tolerance(*np.array([_tolerance(*pair) if any(pair) else wanted for pair in own]).T)


def _too_loose(result: Result) -> Iterator[str]:
    """Warnings for the answers that the default tolerance leaves with fewer than two digits."""
    named = {f"outputs.{name}": output for name, output in result.outputs.items()}
    for name, answer in ({"the answer": result} | named).items():
        if answer.epsilon == DEFAULT_EPSILON and abs(answer.estimate) < 100 * DEFAULT_EPSILON:
            yield (
                f"The default epsilon={DEFAULT_EPSILON:g} is not small beside {name}, "
                f"{answer.estimate:.3g}. Give rtol, such as rtol=1e-3, or a smaller epsilon."
            )


def integrand_of(
    problem: object, order: int | None, refine: str, theory: Theory | None
) -> Integrand:
    """The integrand of a problem, with `theory` if it is for a planned method."""
    check_choice("fem.refine", refine, REFINEMENTS)
    if isinstance(problem, Integrand):
        if order is not None or refine != "auto":
            given = f"refine={refine}" if order is None else f"order={order}"
            if isinstance(problem, Model):
                raise InputError(f"{given}: a Model chooses its own elements. Leave it unset.")
            raise InputError(f"{given}: a Function has no finite elements. Leave it unset.")
        return problem.for_run() if isinstance(problem, OutsideModel) else problem
    if not isinstance(problem, Problem):
        raise InputError(f"problem={problem!r}: give a Problem, or a function as Function(f).")
    from mdfem.fem.integrand import PdeIntegrand  # Loading the compiled solvers takes a while.
    from mdfem.fem.named.integrand import NamedPde

    if problem.has_names and theory is None:
        return NamedPde(problem, order, refine)
    if theory is not None:
        order, refine = planned_order(problem, order, theory), planned_refinement(refine)
    return PdeIntegrand(problem, order, refine)


def _cubature(cubature: str | Cubature) -> Cubature:
    return cubature if isinstance(cubature, Cubature) else Cubature(cubature)


def _theory(theory: Theory | None) -> Theory:
    _check_kind("theory", theory, Theory, "a Theory, such as Theory(p_star=0.4)")
    return theory or Theory()


def _check_kind(key: str, value: object, kind: type, example: str) -> None:
    if not (value is None or isinstance(value, kind)):
        raise InputError(f"{key}={value!r}: give {example}.")


def _ignore(fraction: float) -> None:
    """The progress report of a caller who wants none."""


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, MdfemWarning, stacklevel=3)
