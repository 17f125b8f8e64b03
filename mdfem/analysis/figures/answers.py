"""Figures of the answers and their error bars, against what was swept."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mdfem.analysis.figures.lines import HOLLOW, looks_of
from mdfem.analysis.figures.panels import Drawing, Look, add_key
from mdfem.analysis.study.answers import Answer, outputs_of
from mdfem.analysis.study.charts import TOLERANCES, Chart
from mdfem.analysis.study.labels import Run, settings_of
from mdfem.display import style

_LOGARITHMIC = 50
"""An axis whose positive values span this factor is logarithmic."""
_BARS = {"capsize": 2, "elinewidth": 0.7, "linestyle": "", "marker": ""}


def answer_drawing(chart: Chart) -> Drawing:
    """A panel for each output."""
    outputs = outputs_of(chart.runs)
    panels = {one.key: partial(_draw, chart=chart, output=one) for one in outputs}
    sources = {label: [run["run_id"] for run in line] for label, line in chart.lines.items()}
    rows = 0 if chart.numeric else len({chart.text(run) for run in chart.runs})
    return Drawing(chart.title, panels, sources, height=min(20, max(2.6, 0.9 + 0.2 * rows)))


def _draw(axes: Axes, chart: Chart, output: Answer) -> str:
    runs = output.of(chart.runs)
    firsts = [line[0] for line in chart.lines.values()]
    looks = looks_of([(run["method"], settings_of(run).get("cubature")) for run in firsts])
    names = list(dict.fromkeys(map(chart.text, runs)))
    for number, ((label, line), look) in enumerate(zip(chart.lines.items(), looks, strict=True)):
        if not (line := chart.ordered(output.of(line))):
            continue
        # Lines that would hide each other's bars stand a little apart.
        shift = (number - (len(looks) - 1) / 2) / len(looks) * (chart.key != "method")
        if not chart.numeric:
            places = [names.index(chart.text(run)) + 0.5 * shift for run in line]
        else:
            spread = 1.4**-shift if chart.key in TOLERANCES else 1
            places = [float(chart.text(run)) * spread for run in line]
        joined = chart.numeric and not chart.of_one_problem
        look = look if joined else look | {"linestyle": ""}
        _line(axes, chart, output, line, np.array(places), look)
        add_key(axes, label, look)
    _label(axes, chart, output, runs, names)
    return _caption(axes, chart, output, runs)


def _line(
    axes: Axes, chart: Chart, output: Answer, line: list[Run], places: np.ndarray, look: Look
) -> None:
    values, errors = np.array([(output.value(run), output.error(run)) for run in line]).T
    points = np.array([places, values] if chart.numeric else [values, places])
    bars: Look = _BARS | {"yerr" if chart.numeric else "xerr": errors, "color": look["color"]}
    axes.errorbar(*points, **bars)
    axes.plot(*points, **look)
    axes.plot(*points[:, [run["converged"] == 0 for run in line]], **look | HOLLOW)


def _label(axes: Axes, chart: Chart, output: Answer, runs: list[Run], names: list[str]) -> None:
    name = style.shorten(output.label(runs) or output.key, 40)
    values = np.array([output.value(run) for run in runs])
    # A label is long, and stands in the title.
    mean = f"mean of {name}" if name and not output.label(runs) else "mean"
    mean = style.axis_label(mean, output.unit(runs))
    axes.set_title(name or "The answer")
    style.value_axis(axes.yaxis if chart.numeric else axes.xaxis)
    if chart.numeric:
        axes.set(xlabel=chart.key, ylabel=mean)
        falling = chart.key in TOLERANCES
        across = falling or _is_wide(np.array(names, dtype=float))
        up = _is_wide(values)
        style.log_axes(axes, chart.key if across else None, mean if up else None, falling=falling)
    else:
        axes.set_yticks(range(len(names)), [style.shorten(name, 32) for name in names])
        axes.set(xlabel=mean, ylabel=chart.key, ylim=(len(names) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=3)
        style.log_axes(axes, mean if _is_wide(values) else None, None, falling=False)


def _caption(axes: Axes, chart: Chart, output: Answer, runs: list[Run]) -> str:
    """Add the keys and the reference, and say what is drawn."""
    text = f"{output.key or 'The answer'} against {chart.key}."
    errors, values = np.array([(output.error(run), output.value(run)) for run in runs]).T
    if (errors > 0.02 * np.ptp(values)).any():
        text += " Bars are error estimates."
    elif (errors >= 0).any():
        text += " The error bars are smaller than the markers."
    if any(run["converged"] == 0 for run in runs):
        add_key(axes, "did not converge", HOLLOW | {"marker": "o"})
    run = runs[0]
    known = not (run["stand_in"] or np.isnan(run["reference"]))
    if chart.of_one_problem and known and not output.key:
        look: Look = {"color": style.GREY, "linewidth": 0.8, "zorder": 1}
        (axes.axhline if chart.numeric else axes.axvline)(run["reference"], **look)
        add_key(axes, "reference value", look)
    return text


def _is_wide(values: np.ndarray) -> bool:
    return bool(0 < _LOGARITHMIC * values.min() < values.max())
