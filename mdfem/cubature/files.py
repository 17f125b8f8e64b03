"""Rule files in the formats of LDData and LatNet Builder.

A file is whole numbers in lines, and `#` starts a comment. LDData names the kind of rule in its
first comment. LatNet Builder does not, so there the shape of the numbers tells. Frances Kuo's
lattices are two columns, j and z_j, with the number of points in the file's name.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mdfem.cubature.nets import DIGITS, DigitalNet, Lattice
from mdfem.cubature.polynomials import PolynomialLattice
from mdfem.errors import InputError
from mdfem.support.text import plain, read_text

MAX_BYTES = 2**25
MAX_DIMENSION = 100_000
MAX_INTERLACING = 64
MAX_ROWS = 256
"""The most binary digits in a column of a file. Only the first `DIGITS` are used."""

_KINDS = ("dnet", "plattice", "lattice")
_OTHER_KINDS = ("sobol", "soboljk", "shiftmod1", "dshift", "lmscramble", "nuscramble")
_KUO_NAME = re.compile(r"lattice-[0-9]+(?:-[0-9]+)?-([0-9]+)\.[0-9]+")
_WHOLE = re.compile(r"\+?([0-9]{1,80})(?:\.0)?")


@dataclass(frozen=True)
class RuleFile:
    """A rule from a file, with the label by which messages name it."""

    label: str
    rule: DigitalNet | Lattice
    interlacing: int = 1
    """The interlacing factor that the file states."""

    @property
    def fixed(self) -> bool:
        """True if the rule is not extensible, so that it is good only with all its points.

        That is a polynomial lattice in any format, or a rank-1 lattice whose n is no power of 2.
        """
        if isinstance(self.rule, Lattice):
            return not self.rule.binary
        return self._lattice_interlacing > 0

    @property
    def order(self) -> int:
        """The order that the file states or shows. A net may have a higher one."""
        return max(self.interlacing, self._lattice_interlacing)

    @cached_property
    def _lattice_interlacing(self) -> int:
        """The interlacing factor of a polynomial lattice, and 0 for any other rule."""
        if isinstance(self.rule, Lattice) or self.rule.m < 2:
            return 0
        # Each column of such a rule is the one before, moved up by the interlacing factor.
        columns, m = self.rule.columns, self.rule.m
        for factor in range(1, 17):
            kept = min(DIGITS, factor * m) - factor
            moved = columns[:, :-1] >> (DIGITS - factor - kept) & ((1 << kept) - 1)
            if np.array_equal(moved, columns[:, 1:] >> (DIGITS - kept)):
                return factor
        return 0

    def sequence(self) -> DigitalNet | Lattice:
        """The same points, in an order whose leading 2^k are spread out."""
        if isinstance(self.rule, DigitalNet) and self.fixed:
            return DigitalNet(self.rule.columns[:, ::-1])  # As stored, they crowd at x₁ = 0.
        return self.rule


class _BadFile(Exception):
    """What is wrong with a file, and the remedy."""


@dataclass(frozen=True)
class _Line:
    """The whole numbers on one line of the file."""

    number: int
    values: list[int]

    def single(self, name: str, least: int, most: int) -> int:
        if len(self.values) != 1:
            raise _BadFile(f"line {self.number} must hold {name} alone. Give one number a line")
        return self.row(name, least, most)[0]

    def row(self, name: str, least: int, most: int) -> list[int]:
        for value in self.values:
            if not least <= value <= most:
                span = f"from {least} to {most}" if least < most else f"{least}"
                raise _BadFile(f"line {self.number} has {value} for {name}, which must be {span}")
        return self.values


def read_rule(path: str | Path) -> RuleFile:
    """Read a digital net or a polynomial lattice in base 2, or a rank-1 lattice."""
    label = f"cubature.path={path}"
    text = plain(read_text(path, "cubature.path", MAX_BYTES))
    try:
        return RuleFile(label, *_parse(text, Path(path).name))
    except _BadFile as fault:
        raise InputError(f"{label}: {fault}.") from None


def write_rule(path: str | Path, rule: PolynomialLattice | DigitalNet) -> None:
    """Write LDData's `plattice` where that can hold the rule, and otherwise its `dnet`."""
    if isinstance(rule, PolynomialLattice) and rule.interlacing == 1:
        kind, body = "plattice", list(map(str, rule.vector))
        header = {"dimensions": len(body), "k, for 2^k points": rule.m, "modulus": rule.modulus}
    else:
        net = rule.net() if isinstance(rule, PolynomialLattice) else rule
        kind, body = "dnet", [" ".join(map(str, row)) for row in net.columns.tolist()]
        # Published files, and the programs that read them, have 2^k where LDData specifies k.
        header = {"dimensions": net.dimension, "points": 2**net.m, "binary digits": DIGITS}
    lines = [f"# {kind}", "2 # base", *(f"{value} # {name}" for name, value in header.items())]
    try:
        Path(path).write_text("\n".join([*lines, *body, ""]), encoding="ascii")
    except OSError as error:
        raise InputError(f"path={path}: cannot be written ({error}). Check the path.") from error


def _parse(text: str, name: str) -> tuple[DigitalNet | Lattice, int]:
    """The rule and its interlacing factor, from the text and the name of a file."""
    kind, lines = _split(text)
    if len(lines) < 3:
        raise _BadFile("it holds too few numbers for a rule. Give an LDData or LatNet Builder file")
    if all(line.values[:-1] == [j] for j, line in enumerate(lines, 1)):
        return _kuo_lattice(lines, name), 1
    if kind == "lattice" or (kind is None and _looks_like_lattice(lines)):
        return _lattice(lines), 1
    if kind is not None:
        lines[0].single("the base", 2, 2)
        return (_net if kind == "dnet" else _polynomial_lattice)(lines[1:], 1), 1
    dimension, factor = lines[0].single("the dimension", 1, MAX_DIMENSION), lines[1].values[0]
    if lines[2].values == [dimension * factor] and len(lines) > dimension + 3:
        factor, lines = lines[1].single("the interlacing factor", 1, MAX_INTERLACING), lines[2:]
    else:
        factor = 1
    # A modulus of degree k is at least 2^k, and a net of 2^k points has k columns in a line.
    is_net = len(lines[-1].values) > 1 or (lines[1].values == [1] and lines[2].values[0] > 3)
    return (_net if is_net else _polynomial_lattice)(lines, factor), factor


def _split(text: str) -> tuple[str | None, list[_Line]]:
    """The kind that the opening comments name, and the lines of numbers."""
    kind, lines = None, list[_Line]()
    for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1):
        content, _, comment = line.partition("#")
        if words := content.split(maxsplit=MAX_ROWS):
            if len(words) > MAX_ROWS:
                raise _BadFile(f"line {number} has over {MAX_ROWS} words. Give one matrix a line")
            lines.append(_Line(number, [_whole(word, number) for word in words]))
        elif not lines and kind is None:
            name = " ".join(comment.lower().split())
            name = "lattice" if name.startswith("parameters for a lattice rule") else name
            if name in _OTHER_KINDS:
                raise _BadFile(f"`# {name}` is not supported. Give a {', '.join(_KINDS)} file")
            kind = name if name in _KINDS else None
        if len(lines) > MAX_DIMENSION + 5:
            raise _BadFile(f"it has over {MAX_DIMENSION:,} coordinates. Keep the leading ones")
    return kind, lines


def _whole(word: str, line: int) -> int:
    if found := _WHOLE.fullmatch(word):
        return int(found[1])
    raise _BadFile(
        f"line {line} has {word[:40]!r}. Write whole numbers in plain digits, with spaces "
        "between them, and start comments with #"
    )


def _body(lines: list[_Line], header: int) -> list[_Line]:
    """The lines after a header of so many lines, the first of which gives their number."""
    count, body = lines[0].single("the dimension", 1, MAX_DIMENSION), lines[header:]
    if len(body) != count:
        raise _BadFile(
            f"line {lines[0].number} announces {count} coordinates, and {len(body)} follow the "
            "header. Check that the file is whole, and that an LDData file opens with "
            "`# dnet`, `# plattice` or `# lattice`"
        )
    return body


def _looks_like_lattice(lines: list[_Line]) -> bool:
    """Whether the lines are s, n, and s numbers below n.

    A polynomial lattice that has lost a line fails this, since its modulus is above its k.
    """
    if any(len(line.values) > 1 for line in lines):
        return False
    dimension, n, *vector = (line.values[0] for line in lines)
    return len(vector) == dimension and max(vector) < n


def _lattice(lines: list[_Line]) -> Lattice:
    body, n = _body(lines, 2), lines[1].single("the number of points", 2, 2**DIGITS)
    if n & (n - 1) and n > 2**32:
        raise _BadFile(f"line {lines[1].number} gives {n} points. Above 2^32, give a power of 2")
    vector = [line.single("a component", 1, 2**63) for line in body]
    return Lattice(np.array(vector, dtype=np.uint64), n)


def _kuo_lattice(lines: list[_Line], name: str) -> Lattice:
    if not (found := _KUO_NAME.search(name)):
        raise _BadFile(
            "it lists j and z_j, but not the number of points. Keep the published name, such as "
            "lattice-33002-1024-1048576.9125, or give s, n and the z_j, one number a line"
        )
    header = [_Line(1, [len(lines)]), _Line(1, [int(found[1])])]
    return _lattice([*header, *(_Line(line.number, line.values[1:]) for line in lines)])


def _polynomial_lattice(lines: list[_Line], factor: int) -> DigitalNet:
    body = _body(lines, 3)
    m = lines[1].single("k", 1, DIGITS)
    modulus = lines[2].single(f"the modulus of degree {m}", 2**m, 2 ** (m + 1) - 1)
    vector = tuple(line.single("a polynomial", 1, 2**m - 1) for line in body)
    return PolynomialLattice(modulus, vector, factor).net()


def _net(lines: list[_Line], factor: int) -> DigitalNet:
    body = _body(lines, 3)
    size, m = lines[1].single("k or 2^k", 1, 2**MAX_ROWS), len(body[0].values)
    rows = lines[2].single("the number of binary digits", 1, MAX_ROWS)
    for line in body:
        if len(line.values) != m or size not in (m, 2**m):
            raise _BadFile(
                f"line {line.number} has {len(line.values)} columns, and line {lines[1].number} "
                f"gives {size} for k or 2^k. Give k columns in each line"
            )
    columns = [line.row("a column", 0, 2**rows - 1)[:DIGITS] for line in body]
    aligned = [[column << DIGITS >> rows for column in row] for row in columns]
    return DigitalNet(np.array(aligned, dtype=np.uint64)).interlaced(factor)
