"""Draw the figure of docs/findings.md from the studies in the store.

python -m experiments.headline docs/headline.png
"""

import sys
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from PIL import Image

from mdfem.analysis.figures.costs import EPSILON, draw_against_epsilon
from mdfem.analysis.figures.lines import GUIDE, SeriesGroup
from mdfem.analysis.report import Report
from mdfem.analysis.study.verdicts import Verdict
from mdfem.display import style
from mdfem.tracking.reader import read_runs
from mdfem.tracking.store import open_store


def draw(report: Report, path: Path) -> None:
    experiments = {one.name: one for one in report.experiments}

    def group(study: str, problem: str, *without: str) -> SeriesGroup:
        series = [one for one in experiments[study].series if one.problem == problem]
        return SeriesGroup([one for one in series if one.settings.get("cubature") not in without])

    figure = style.new_figure(5.0)
    (planned, plans), (inside, beyond) = figure.subplots(2, 2)
    draw_against_epsilon(planned, group("exponents", "hat_1d_sparse", "shifted"))
    planned.set_title("(a) Planned, on the MDFEM's side at τ = 6")
    _ratios(plans, experiments["plans"].verdicts)
    every = group("work-precision", "sine_1d_sparse")
    _work(inside, every, "(c) All five methods on sine_1d_sparse")
    _work(
        beyond, group("work-precision", "cosine_2d_slow"), "(d) Beyond the theorem: cosine_2d_slow"
    )

    keys = {one.variant: look for one, look in every.looks.items()}
    keys["exponent in theory"] = GUIDE | {"color": style.GREY}
    style.legend_below(figure, [Line2D([], [], **look) for look in keys.values()], list(keys))
    figure.savefig(path)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)


def _work(axes: Axes, group: SeriesGroup, title: str) -> None:
    for one in group.series:
        group.plot(axes, one, one.resolved.error, one.resolved.cost)
    axes.set_title(title)
    style.log_axes(axes, "achieved error", "cost")


def _ratios(axes: Axes, verdicts: list[Verdict]) -> None:
    """The cases on the MDFEM's side of the boundary."""
    for verdict in verdicts:
        ratio, theory = verdict.at_epsilon, verdict.first.theory
        if theory["a_mdfem"] < theory["a_sl"]:
            axes.plot(ratio.tolerances, ratio.values, color="black")
            place = ratio.tolerances[len(ratio.values) // 3], ratio.values[len(ratio.values) // 3]
            shift = (4, -11) if ratio.values[-1] > 1 else (4, 4)
            axes.annotate(f"p* = {theory['p_star']:g}", place, shift, textcoords="offset points")
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set_title("(b) Plans alone, far below double precision")
    style.log_axes(axes, EPSILON, "cost of mdfem / cost of single_level")


if __name__ == "__main__":
    runs = read_runs(open_store(), ["exponents", "plans", "work-precision"])
    with style.styled():
        draw(Report(runs), Path(sys.argv[1]))
