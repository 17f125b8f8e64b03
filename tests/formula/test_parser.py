import math
import pickle
import random

import numpy as np
import pytest

from mdfem import InputError
from mdfem.formula.parser import MAX_CHAIN, Formula
from mdfem.formula.spelling import MAX_DEPTH, MAX_LENGTH


def value(text, x=0.25, j=3):
    return Formula(text, "source", ("j", "x"))(x=x, j=j)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x^2", 1.125),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("j^-2", 1 / 9),
        ("2**-j", 0.125),
        ("7 // 2 + 7 % 2 + -1 % 3", 6),
        ("(x < 1) + (x < 1) - (j == 3)", 1),
        ("-(0 < x <= 0.25 != j)", -1),
        ("(1 < 2) / (2 < 3)", 1),
        ("max(x, j, 1) + min(1, 2)", 4),
        ("where(x > 1, 1/0, 2)", 2),
        ("erf(1) + ln(e) + atan2(1, 1)", math.erf(1) + 1 + math.pi / 4),
        ("1e-3 + .5 + 2.", 2.501),
        ("'sin(2*pi*x)'", 1),
        (" 1 +\n\t2 ", 3),
        (0.5, 0.5),
        ("10^10^10", math.inf),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("j^−2 – x", "j^-2 - x"),
        ("“2·π×x² ÷ j³”", "2*pi*x^2/j^3"),
        ("j⁻² + x¹⁰", "j^-2 + x^10"),
        ("(x ≤ 1)\u00a0*\u2009(j ≥ 3)\u200b", "1"),
        ("\ufeff1e−3", "0.001"),
        ("Sin(PI*X) + EXP(1)", "sin(pi*x) + e"),
        ("np.sin(np.pi*x) + math.exp(1)", "sin(pi*x) + e"),
        ("（1＋x）＊２", "2.5"),
    ],
)
def test_text_from_documents_means_what_it_shows(typed, clean):
    assert value(typed) == value(clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*x", "0,5 looks like a decimal comma. Write 0.5"),
        ("sin(0,5*x)", "decimal comma"),
        ("max(0,5*x, 1)", "decimal comma"),
        ("1,05", "decimal comma"),
        ("2x", "Write every operator"),
        ("2j", r"Write 2\*j"),
        ("x(1-x)", "operator is missing"),
        ("sin(x", "brackets do not match"),
        ("sine(x)", "Try sin"),
        ("sin", "is a function"),
        ("sin(x, j)", "takes 1 argument"),
        ("y", "1D domain has no coordinate y"),
        ("E*x", "E is unknown"),
        ("x > 0 and x < 1", "product of comparisons"),
        ("", "empty"),
        ("1e999", "too large"),
        ("x[0]", "not allowed"),
        ("x.real", "not allowed"),
        ("open(x)", "function open is unknown"),
        ("lambda: 1", "not allowed"),
        ("True", "not allowed|unknown"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=f"^source=.*({message})"):
        value(text)


def test_commas_between_arguments_need_no_space():
    assert value("max(0,1-x) + min(2,3)") == 2.75


def test_limits_hold_exactly_and_are_quick_far_beyond():
    assert value("(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH) == 0.25
    assert value("+".join("1" * MAX_CHAIN)) == MAX_CHAIN
    for text, message in [
        ("(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "nested"),
        ("1" * (100 * MAX_LENGTH), "characters"),
        ("9" * 10_000, "too large|cannot be read"),
        ("+".join("1" * 9000), "chains"),
        ("-" * 19_000 + "1", "chains"),
        ("^".join("1" * 9000), "chains"),
    ]:
        with pytest.raises(InputError, match=message) as caught:
            value(text)
        assert len(str(caught.value)) < 300


def test_a_formula_survives_pickling_and_leaves_its_arguments_alone():
    formula = pickle.loads(pickle.dumps(Formula("max(-x, erf(0)) + (0 < x < 2)", "source", "x")))
    x = np.array([-2.0, 1.0])
    assert formula(x=x).tolist() == [2, 1]
    assert x.tolist() == [-2, 1]


def random_expression(dice, depth):
    """A formula and its value by Python's own arithmetic."""
    if depth == 0:
        return dice.choice([("x", 0.25), ("j", 3.0), ("pi", math.pi), ("1.5", 1.5)])
    (a, left), (b, right) = (random_expression(dice, dice.randrange(depth)) for _ in range(2))
    return dice.choice(
        [
            (f"({a} + {b})", left + right),
            (f"({a}-{b})", left - right),
            (f"{a}*{b}", left * right),
            (f"({a}/(2 + cos({b})))", left / (2 + math.cos(right))),
            (f"(2^sin({a}))", 2 ** math.sin(left)),
            (f"max({a}, -{b})", max(left, -right)),
            (f"({a} < {b} + 0.01)", float(left < right + 0.01)),
        ]
    )


def test_random_formulas_agree_with_python():
    dice = random.Random(0)
    for _ in range(500):
        text, expected = random_expression(dice, 5)
        assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9), text


def test_random_text_gives_a_number_or_a_message():
    words = "x j y pi sin max where np. not in is for None _ 0 1 2.5 1e 0x 1_0 007 ... e"
    pieces = [*words.split(), *"()()+-*/^%<>=!,. '\"[]{}:;#\\@~\0\n²⁻π−√é", "**", "==", "//", "<<"]
    dice, accepted = random.Random(0), 0
    for _ in range(20_000):
        text = "".join(dice.choices(pieces, k=dice.randint(1, 6)))
        try:
            result = value(text, x=np.array([0, 0.5]))
        except InputError:
            continue
        accepted += 1
        assert np.asarray(result).dtype == float, text
    assert accepted > 300
