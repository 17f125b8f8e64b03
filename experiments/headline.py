"""Draw the figure of the README from the studies in the store.

python -m experiments.headline docs/headline.png
"""

import sys
from pathlib import Path

from matplotlib.lines import Line2D
from PIL import Image

from mdfem.analysis import style
from mdfem.analysis.costs import EPSILON, draw_against_error
from mdfem.analysis.report import Report
from mdfem.analysis.sheets import GUIDE, Sheet
from mdfem.tracking.reader import read_runs
from mdfem.tracking.store import open_store

WORK = {
    "hat_1d_sparse": "(a) hat_1d_sparse: in the theorem",
    "cosine_2d_slow": "(b) cosine_2d_slow: beyond it",
}


def draw(report: Report, path: Path) -> None:
    studies = {study.name: study for study in report.studies}
    figure = style.new_figure(2.6, 8.0)
    *work, plans = figure.subplots(1, 3)
    keys = {}
    for axes, (problem, title) in zip(work, WORK.items(), strict=True):
        sheet = Sheet([one for one in studies["work-precision"].series if one.problem == problem])
        draw_against_error(axes, sheet, "cost")
        axes.set_title(title)
        keys |= {one.method: look for one, look in sheet.looks.items()}
    keys["slope in theory"] = GUIDE | {"color": style.GREY}

    for verdict in studies["plans"].verdicts:
        ratio, theory = verdict.at_epsilon, verdict.first.theory
        if verdict.in_theory == "mdfem":
            plans.plot(ratio.tolerances, ratio.values, color="black")
            middle = len(ratio.values) // 2
            place = ratio.tolerances[middle], ratio.values[middle]
            plans.annotate(f"p* = {theory['p_star']:g}", place, (0, 5), textcoords="offset points")
    plans.axhline(1, color=style.GREY, linewidth=0.8)
    plans.set_title("(c) Plans that theory favours")
    style.log_axes(plans, EPSILON, "cost of mdfem / single_level")

    style.legend_below(figure, [Line2D([], [], **look) for look in keys.values()], list(keys))
    figure.savefig(path)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)


if __name__ == "__main__":
    with style.styled():
        draw(Report(read_runs(open_store(), ["work-precision", "plans"])), Path(sys.argv[1]))
