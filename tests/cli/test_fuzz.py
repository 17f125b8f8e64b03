"""No damage to a config file or to a command line gets past its reader as a crash."""

import random

import pytest

from mdfem.cli.composition.overrides import translate
from mdfem.config.schema import options
from mdfem.errors import InputError
from tests.cli.configs import jobs

FILE = """\
name: Café
field:
  name: matern
  length: [0.3, 0.1]
source: 1 - ${seed}*x
boundary:
  "Left side": {value: 1}
  2:
    inflow: max(x, 0.5)
outputs.q:
  at:
    - 0.5
fem: {name: p2, refine: none}
hydra.sweeper.params.seed: range(2)
"""
LINE = [
    *("boundary.Left side.value=1,max(x,0.5)", "field.modes=[0.5*x,'x < 1']", "outputs.q=point"),
    *("outputs.q.at=[0.5]", "seed=range(2)", "name=a ${seed}", "hydra.sweep.dir=out", "rtol=1e-3"),
]
PIECES = [*"[]{}():,.=-+~@/'\"&*!|>#?%$\\\n\t \0é", "${", "null", "???", "1e999", "hydra", "NAME"]
PIECES += ["defaults", "name", "sort(", "glob(*)", "interval(0,1)"]


def damaged(text, generator):
    signs = list(text)
    for _ in range(generator.randint(1, 3)):
        start = generator.randrange(len(signs))
        signs[start : start + generator.choice([0, 1, 5])] = generator.choice(PIECES)
    return "".join(signs)


def fuzz(folder, seed, count, every):
    """Each mutation is translated, and one in `every` is composed as well."""
    generator, path, outcomes = random.Random(seed), folder / "fuzz.yaml", set()
    for index in range(count):
        file, words = (str(path), []) if index % 2 else (None, generator.sample(LINE, 2))
        path.write_text(damaged(FILE, generator), encoding="utf-8")
        words[:1] = [damaged(word, generator) for word in words[:1]]
        try:
            if index % every:
                translate(file, words, generator.random() < 0.5, options)
            else:
                jobs(*words, file=file)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
        except Exception as error:
            pytest.fail(f"{error!r} from {words or path.read_text(encoding='utf-8')!r}")
    return outcomes


def test_damaged_input_is_read_or_refused(tmp_path):
    assert fuzz(tmp_path, 0, 700, 21) == {"read", "refused"}
