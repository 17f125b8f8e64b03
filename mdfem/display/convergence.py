"""The figure of one run: how its estimate settled, and what it is made of."""

from collections.abc import Mapping, Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdfem.display import style


class InlineFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        with style.styled():
            self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def convergence_figure(
    solves: Sequence[int],
    estimates: Sequence[float],
    errors: Mapping[str, Sequence[float]],
    epsilon: float,
    terms: Sequence[float],
    unit: str | None = None,
    label: str | None = None,
) -> Figure:
    """`errors` holds the parts of the error estimate, each with an entry for each of `solves`."""
    total, sizes = np.sum([*errors.values()], axis=0), np.abs([term for term in terms if term])
    with style.styled():
        figure = InlineFigure(figsize=(style.WIDTH, 2.7), layout="constrained")
        value, error, *rest = figure.subplots(1, 3 if len(sizes) > 1 else 2)
        _estimates(value, solves, estimates, total)
        value.set_ylabel(style.axis_label(label or "", unit))
        _errors(error, solves, errors, epsilon)
        value.set_xlim(error.get_xlim())
        for axes in rest:
            axes.plot(np.arange(len(sizes)) + 1, np.sort(sizes)[::-1], ".", color="black")
            axes.set_title("Terms")
            style.log_axes(axes, "rank", "|contribution|", falling=False)
        style.legend_below(figure, *error.get_legend_handles_labels())
        figure.draw_without_rendering()  # Ticks are made on drawing, in the style of that time.
    return figure


def _estimates(
    axes: Axes, solves: Sequence[int], estimates: Sequence[float], errors: np.ndarray
) -> None:
    bars = np.where(np.isfinite(errors), errors, np.nan)
    axes.errorbar(solves, estimates, bars, color="black", marker="o", capsize=2, elinewidth=0.7)
    axes.set_title("Estimate")
    style.value_axis(axes.yaxis)
    style.log_axes(axes, "solves", None, falling=False)


def _errors(
    axes: Axes, solves: Sequence[int], parts: Mapping[str, Sequence[float]], epsilon: float
) -> None:
    for index, (name, errors) in enumerate(parts.items()):
        # Rounding that is far below the tolerance would flatten the rest.
        shown = [error if epsilon / 1e4 < error < np.inf else np.nan for error in errors]
        if not np.isnan(shown).all():
            colour, marker = style.colour(index), style.marker(index)
            axes.plot(solves, shown, label=name.replace("_", " "), color=colour, marker=marker)
    axes.plot([solves[0] / 1.2, solves[-1] * 1.2], [epsilon] * 2, "k:", label="tolerance")
    axes.set_title("Error estimate")
    style.log_axes(axes, "solves", "error", falling=False)
