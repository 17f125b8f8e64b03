import json
import math
from dataclasses import replace

import pytest

from experiments.reliability import store
from experiments.reliability.__main__ import METHODS, main
from experiments.reliability.case import Case
from experiments.reliability.family import KINDS, NAMES, case
from experiments.reliability.kinds_geometry import conductance, torsion
from experiments.reliability.reference import MARGIN, compute
from experiments.reliability.trial import Trial, figures, slowdowns, trustworthy
from mdfem import FormulaField, LShape, PointValue, Problem
from tests.presets import PRESETS


@pytest.mark.parametrize("name", ["sine_1d", "hat_1d", "lognormal_1d", "cosine_2d_fast"])
def test_references_agree_with_the_presets(name):
    problem, value, uncertainty = PRESETS[name]
    dim = problem.domain.dim
    reference = compute(Case(name, problem, 1e-3 if dim == 1 else 1e-2, [[]] * dim, 63))
    assert abs(reference.value - value) <= reference.uncertainty + uncertainty < 1e-5


def test_references_agree_with_closed_forms():
    # For a = 1 + y, u is that for a = 1 divided by 1 + y, and E[1/(1 + y)] = log 3.
    constant = FormulaField(modes=["1"])
    point = Problem(field=constant, functional=PointValue([0.3]))
    assert compute(Case("", point, 1e-9, [[0.3]])).value == pytest.approx(
        0.105 * math.log(3), 1e-10
    )
    # The energy of −Δu = 1 on the L-shape is a standard benchmark of adaptive finite elements.
    corner = compute(Case("", Problem(LShape(), constant), 1e-2, [[], []]))
    assert abs(corner.value - 0.2140758 * math.log(3)) <= corner.uncertainty < 1e-5


def test_committed_references_are_well_within_their_tolerances():
    entries = json.loads((store._HERE / "references.json").read_text())
    assert set(entries) <= set(NAMES)
    assert all(MARGIN * e["uncertainty"] <= e["epsilon"] for e in entries.values())


@pytest.mark.parametrize("kind", KINDS)
def test_a_problem_has_a_known_mean_or_a_committed_reference(kind, monkeypatch):
    monkeypatch.setattr(store, "compute", None)
    reference = store.reference_of(case(f"{kind}-{KINDS[kind][0] - 1}"))
    assert MARGIN * reference.uncertainty <= reference.epsilon < math.inf


def test_the_closed_forms_agree_with_published_values():
    assert torsion([0.5, 0.5]) == pytest.approx(0.0736713533, abs=1e-10)
    assert torsion([0.5, 0.5, 0.5]) == pytest.approx(0.0562128, abs=1e-7)
    assert conductance((0, 1), (0, 1)) == pytest.approx(1)


@pytest.mark.parametrize("name", ["vanishing-2", "jumping-1", "lognormal-3", "jumping_2d-0"])
def test_committed_references_are_current_and_survive_a_stricter_computation(name, monkeypatch):
    monkeypatch.setattr(store, "compute", None)
    drawn = case(name)
    stored, strict = store.reference_of(drawn), compute(replace(drawn, share=drawn.share / 8))
    assert abs(stored.value - strict.value) <= stored.uncertainty + strict.uncertainty


def test_figures_count_misses_among_the_runs_that_claim_convergence():
    good = Trial("a-0", "m", 1.0, True, -0.25, 0.5, 10, 10.0, 1.0, "")
    found = figures(
        [good, good, good, replace(good, error=2), replace(good, converged=False, error=9)]
    )
    assert list(found.values()) == [5, 80, 75, 2, 2, 10, 5]
    assert trustworthy(figures([good]))
    assert not trustworthy(found)


def test_a_race_counts_the_problems_on_which_the_best_converged_rival_is_slow():
    def run(name, seconds, converged=True):
        return Trial(name, "m", 1.0, converged, 0, 0, 1, 1.0, seconds, "")

    ours = [run("a-0", 6), run("a-1", 6), run("a-2", 6), run("a-3", 1, False)]
    theirs = [run("a-0", 3), run("a-0", 2), run("a-1", 0.5), run("a-2", 2, False), run("a-3", 2)]
    assert slowdowns(ours, theirs) == {"a-0": 3, "a-3": math.inf}


@pytest.mark.parametrize("method", METHODS)
def test_a_slice_of_the_family_meets_its_tolerances(method, tmp_path, capsys):
    names = "regular-0 vanishing-0 wavelet-0 jumping-1 finite-1 near_zero-1 lognormal-1 corner_2d-0"
    file = tmp_path / "runs.json"
    options = ["--method", method, "--seconds", "600", "--jobs", "1", "--json", str(file)]
    main([*options, "--case", *names.split()])
    trials = [Trial(**row) for row in json.loads(file.read_text())]
    assert len(trials) == 8
    assert not [str(trial) for trial in trials if trial.failed]
    assert "median estimated/true" in capsys.readouterr().out
