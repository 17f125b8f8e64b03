"""What a command line composes to, without the cost of a run."""

from functools import cache
from pathlib import Path

from hydra.types import RunMode

from mdfem.cli.composition import compose
from mdfem.cli.composition.overrides import translate
from mdfem.config.objects import arguments_of
from mdfem.config.schema import options


@cache
def _hydra():
    return compose.start_hydra(None, None)


def jobs(*words, file=None, sweep=True):
    with compose.hydra_errors():
        overrides = translate(file and str(file), words, sweep, options)
        master = _hydra().compose_config("config", overrides.words, RunMode.MULTIRUN)
        varied = {*overrides.replaced, *compose.swept_keys(master)}
        found = compose.jobs_of(_hydra(), master) if overrides.sweep else [master]
        return [compose.config_of(job, varied) for job in found]


def composed(*words, file=None):
    return jobs(*words, file=file, sweep=False)[0]


def problem_of(*words, file=None):
    return arguments_of(composed(*words, file=file), Path(), "estimate")["problem"]
