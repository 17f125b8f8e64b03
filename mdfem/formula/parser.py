"""Arithmetic on whole arrays, from text that is checked against an allow-list and never run."""

import ast
import difflib
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.spelling import Lookup, Refusal, take_names, tidy

MAX_CHAIN = 500
"""Operations that each wait for the one before, such as the terms of one sum."""


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _fold(function: Callable[..., Any], *values: Any) -> Any:
    return reduce(function, values)


def _compare(relations: Sequence[Callable[..., Any]], *values: Any) -> Any:
    holds = (test(a, b) for test, a, b in zip(relations, values, values[1:], strict=False))
    return reduce(operator.and_, holds).astype(float)


_CONSTANTS = {"pi": math.pi, "e": math.e}
_SAME_IN_NUMPY = (
    "sin cos tan asin acos atan arcsin arccos arctan sinh cosh tanh asinh acosh atanh "
    "exp expm1 log log1p log2 log10 sqrt cbrt abs sign floor ceil"
)
# By name: the function and its number of arguments, with None for two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _SAME_IN_NUMPY.split()},
    **{name: (getattr(np, name), 2) for name in ("atan2", "arctan2", "hypot", "mod", "pow")},
    **{name: (partial(_fold, np.minimum), None) for name in ("min", "minimum")},
    **{name: (partial(_fold, np.maximum), None) for name in ("max", "maximum")},
    "ln": (np.log, 1),
    "round": (np.rint, 1),
    "erf": (_erf, 1),
    "where": (np.where, 3),
}
RESERVED = frozenset([*"xyzjs", "region", "data", *_CONSTANTS, *_FUNCTIONS])
"""The names that have a meaning in some formula already."""
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class Operation(NamedTuple):
    function: Callable[..., Any]
    arguments: int
    name: str = ""


def is_affine(function: Callable[..., Any] | None, varying: Sequence[bool]) -> bool:
    """Whether an operation is affine in those of its arguments that vary."""
    return (
        not any(varying)
        or function in (operator.pos, operator.neg, operator.add, operator.sub)
        or (function is operator.mul and not all(varying))
        or (function is operator.truediv and not varying[-1])
    )


@dataclass(frozen=True, eq=False)
class Node:
    """A subexpression, which the steps in `span` compute."""

    span: slice
    name: str
    """That of its variable or of the function that it calls, "comparison", or else empty."""
    uses: frozenset[str]
    """The variables on which it depends."""
    function: Callable[..., Any] | None = None
    arguments: Sequence["Node"] = ()


_Step = np.float64 | str | Lookup | Operation
"""Push a number, a variable or a lookup, or replace the top of the stack by a function of it."""


class Formula:
    """A formula in the variables `names`, called with those as keywords.

    `key` names it in messages. All numbers are floats, and comparisons give 0 or 1. Values that
    are not finite are returned as they are, because only the caller can say where they arose.
    A formula in x may hold `lookups`, whose values are given in a mapping before the keywords.
    """

    def __init__(self, text: str | float, key: str, names: Sequence[str]) -> None:
        self.text = str(text)
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        self.label = f"{key}={shown}"
        try:
            numbered, lookups = take_names(self.text, names)
            self._steps = _compile(tidy(numbered, names), names, lookups)
        except Refusal as refusal:
            raise InputError(f"{self.label}: {refusal}.") from None

    @property
    def uses(self) -> frozenset[str]:
        return frozenset(step for step in self._steps if isinstance(step, str))

    @property
    def lookups(self) -> tuple[Lookup, ...]:
        return tuple(dict.fromkeys(step for step in self._steps if isinstance(step, Lookup)))

    def tree(self) -> list[Node]:
        """All subexpressions, each after its arguments. So the last is the whole formula."""
        nodes, stack = list[Node](), list[Node]()
        for end, step in enumerate(self._steps, 1):
            if isinstance(step, Operation):
                own = stack[-step.arguments :]
                span = slice(own[0].span.start, end)
                uses = frozenset(name for node in own for name in node.uses)
                stack[-step.arguments :] = [Node(span, step.name, uses, step.function, own)]
            else:
                names = [step] if isinstance(step, str) else []
                stack.append(Node(slice(end - 1, end), "".join(names), frozenset(names)))
            nodes.append(stack[-1])
        return nodes

    def part(self, node: Node) -> "Formula":
        """A subexpression as a formula of its own."""
        part = copy(self)
        part._steps = self._steps[node.span]
        return part

    def with_value(self, node: Node, value: Any) -> "Formula":
        """The formula with a number or an array in the place of a subexpression."""
        other = copy(self)
        other._steps = (*self._steps[: node.span.start], value, *self._steps[node.span.stop :])
        return other

    def substituted(self, parts: Mapping[str, "Formula | Lookup | float"]) -> "Formula":
        """The formula with something else in the place of each of these names."""
        other, steps = copy(self), list[_Step]()
        for step in self._steps:
            part = parts.get(step, step) if isinstance(step, str) else step
            own = np.float64(part) if isinstance(part, float | int) else part
            steps += own._steps if isinstance(own, Formula) else [own]
        other._steps = tuple(steps)
        return other

    def folded(self, known: Mapping[Any, Any]) -> "Formula":
        """The formula with all computed that depends only on the `known` names and lookups."""
        other, steps = copy(self), list[Any]()
        for step in self._steps:
            if not isinstance(step, Operation):
                steps.append(known.get(step, step) if isinstance(step, str | Lookup) else step)
            elif any(isinstance(own, str | Operation) for own in steps[-step.arguments :]):
                steps.append(step)
            else:
                with np.errstate(all="ignore"):
                    steps[-step.arguments :] = [step.function(*steps[-step.arguments :])]
        other._steps = tuple(steps)
        return other

    def __call__(self, found: Mapping[Lookup, Any] | None = None, /, **values: Any) -> Any:
        """The value, which is a scalar unless it depends on an array."""
        return self.evaluate(found or {}, values)

    def evaluate(
        self,
        found: Mapping[Lookup, Any],
        values: Mapping[str, Any],
        apply: Callable[..., Any] | None = None,
    ) -> Any:
        """`apply(operation, *arguments)` may carry out each operation in another arithmetic."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, Operation):
                    own = stack[-step.arguments :]
                    stack[-step.arguments :] = [apply(step, *own) if apply else step.function(*own)]
                elif isinstance(step, Lookup):
                    stack.append(found[step])
                elif isinstance(step, str):
                    stack.append(np.asarray(values[step], dtype=float)[()])
                else:
                    stack.append(step)
        return stack[0]

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _compile(text: str, names: Sequence[str], lookups: Sequence[Lookup]) -> tuple[_Step, ...]:
    """The steps of a stack machine, found without recursion."""
    too_long = Refusal(f"it chains over {MAX_CHAIN} operations. Group a long sum with brackets")
    try:
        with warnings.catch_warnings(action="ignore"):
            pending = [(ast.parse(text, mode="eval").body, 0)]
    except (RecursionError, MemoryError):
        raise too_long from None
    except SyntaxError as error:
        _refuse_decimal_comma(text)
        rest = text[(error.offset or len(text) + 1) - 1 :][:20]
        place = f"from {rest!r} on" if rest else "at its end"
        raise Refusal(f"it cannot be read {place}. Write every operator, as in 2*x^2") from None
    steps = []
    while pending:
        node, depth = pending.pop()
        if depth > MAX_CHAIN:
            raise too_long
        step, arguments = _translate(node, text, names, lookups)
        steps.append(step)
        pending += [(argument, depth + 1) for argument in arguments]
    return tuple(reversed(steps))


def _translate(
    node: ast.expr, text: str, names: Sequence[str], lookups: Sequence[Lookup]
) -> tuple[_Step, list[ast.expr]]:
    """The step for one node, and the nodes that it takes as arguments. This is the allow-list."""
    match node:
        case ast.Constant(complex()):
            raise Refusal("a number stands before j with no operator. Write 2*j, not 2j")
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if number > float(np.finfo(float).max):
                raise Refusal("a number is too large. Keep numbers below 1e308")
            return np.float64(number), []
        case ast.Name(name):
            return _look_up(name, names), []
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return Operation(_OPERATORS[type(op)], 1), [operand]
        case ast.BinOp(ast.Name("e") as left, ast.Pow(), right):
            return Operation(operator.pow, 2, "exp"), [left, right]
        case ast.BinOp(left, ast.FloorDiv(), right):
            return Operation(operator.floordiv, 2, "floor"), [left, right]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return Operation(_OPERATORS[type(op)], 2), [left, right]
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            relations = [_OPERATORS[type(op)] for op in ops]
            operation = Operation(partial(_compare, relations), len(ops) + 1, "comparison")
            return operation, [left, *others]
        case ast.Call(ast.Name("region" | "data"), [ast.Constant(int(k))], []):
            return lookups[k], []
        case ast.Call(ast.Name(name), arguments, []) if name not in (*names, *_CONSTANTS):
            return _call(name, len(arguments), text), arguments
        case ast.Call(_, _, []) if not isinstance(node.func, ast.Attribute):
            raise Refusal("an operator is missing before a bracket. Write x*(1-x), not x(1-x)")
        case ast.Tuple():
            _refuse_decimal_comma(text)
    piece = text[node.col_offset : node.end_col_offset][:40]
    raise Refusal(f"{piece!r} is not allowed. Use arithmetic and plain functions, as in sin(pi*x)")


def _look_up(name: str, names: Sequence[str]) -> _Step:
    if name in names:
        return name
    if name in _CONSTANTS:
        return np.float64(_CONSTANTS[name])
    if name in _FUNCTIONS:
        raise Refusal(f"{name} is a function. Write {name}(...)")
    known = ", ".join([*names, *_CONSTANTS])
    if name in ("y", "z") and "x" in names:
        dim = 2 if "y" in names else 1
        raise Refusal(f"a {dim}D domain has no coordinate {name}. Use {known}, or change domain")
    raise Refusal(f"the name {name[:40]} is unknown here. Use {known}")


def _call(name: str, arguments: int, text: str) -> Operation:
    if name not in _FUNCTIONS:
        choices = difflib.get_close_matches(name[:40], _FUNCTIONS) or sorted(_FUNCTIONS)
        raise Refusal(f"the function {name[:40]} is unknown. Try {', '.join(choices)}")
    function, expected = _FUNCTIONS[name]
    if arguments > (expected or 2):
        _refuse_decimal_comma(text)
    if arguments < 2 if expected is None else arguments != expected:
        raise Refusal(f"{name} takes {expected or '2 or more'} argument(s), not {arguments}")
    return Operation(function, arguments, name)


def _refuse_decimal_comma(text: str) -> None:
    if found := re.search(r"(?<![\w.])(\d{1,20}),(\d{1,20})(?![\d.])", text):
        raise Refusal(
            f"{found[0]} looks like a decimal comma. Write {found[1]}.{found[2]}, "
            "or put a space after a comma that separates arguments"
        )
