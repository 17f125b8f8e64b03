"""Okabe and Ito's colours, which stay apart for colour-blind readers."""

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#666666"
METHODS = ("mdfem", "single_level", "adaptive_mdfem", "adaptive_single_level", "multilevel")


def method_index(method: str) -> int:
    """The place of a method in tables."""
    return METHODS.index(method) if method in METHODS else len(METHODS)


def method_colour(method: str) -> str:
    """The one colour of a method, in every figure and in MLflow."""
    return COLOURS[method_index(method)]
