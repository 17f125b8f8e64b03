"""A result in a notebook, and the digits that are shown of it."""

import math
from dataclasses import replace
from io import BytesIO
from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from mdfem import estimate
from mdfem.display.digits import with_error
from mdfem.result import ErrorParts, OutputResult
from tests.presets import PRESETS

MARKUP = '<img src=x onerror="alert(1)"> & $a$'


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.08493630060, 3.14e-4, "0.08494 ± 0.00031"),
        (0.08493630060, 9.96e-9, "0.084936301 ± 1.0e-08"),
        (-18253.7, 120.0, "-18250 ± 120"),
        (8.4936e-14, 3.1e-16, "(8.494 ± 0.031)e-14"),
        (-1e-30, 0.5, "0.00 ± 0.50"),
        (0.0, 2e-9, "(0.0 ± 2.0)e-9"),
        (0.25, 1e-300, "0.25 ± 1e-300"),
        (1 / 3, None, "0.3333333333"),
        (1 / 3, math.nan, "0.3333333333"),
        (2.0, math.inf, "2 ± inf"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


@pytest.fixture(scope="module", params=["adaptive_mdfem", "multilevel", "mdfem", "single_level"])
def result(request):
    return estimate(PRESETS["hat_1d_sparse"][0], 1e-5, method=request.param)


def test_the_table_holds_every_answer_and_keeps_text_as_text(result):
    further = {MARKUP: OutputResult(2.5, 0.125, 1.0, ErrorParts(0, 0.125, 0))}
    marked = replace(result, outputs=further, converged=False, reason=MARKUP, warnings=(MARKUP,))
    table = ElementTree.fromstring(marked._repr_html_())
    rows = {name.text: cell.text for name, cell in table}
    assert rows["estimate"] == with_error(result.estimate, result.error_estimate)
    assert rows[MARKUP] == "2.50 ± 0.12"
    assert (rows["converged"], rows["warning"]) == (f"no: {MARKUP}", MARKUP)
    assert {element.tag for element in table.iter()} == {"table", "tr", "th", "td"}


def test_the_table_tells_of_the_checks_and_of_what_they_could_miss(result):
    assert "rare events" not in result._repr_html_()
    text = replace(result, cost=8.0, check_cost=6.0, unseen_probability=0.0025)._repr_html_()
    assert "75% of the cost" in text and "a chance below 0.25% can have been missed" in text
    assert "not searched for" in replace(result, unseen_probability=1.0)._repr_html_()


def test_the_plot_ends_at_the_estimate_and_shows_itself(result):
    figure = result.plot()
    assert figure.axes[0].lines[0].get_ydata()[-1] == result.estimate
    assert imread(BytesIO(figure._repr_png_())).std() > 0.01
