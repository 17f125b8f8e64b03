"""The groups of a mesh file, and the spellings by which a user selects one.

A file may give one name or number to several groups: Exodus numbers blocks, side sets and node
sets apart, Abaqus repeats a set's name in each part, and a Gmsh group may be named "2". So a group
keeps its namespace, and the full spelling is [KIND:][name:|number:][SCOPE.]LABEL.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfem.errors import InputError
from mdfem.types import Ints


class Group(NamedTuple):
    """What a file calls a set of cells or nodes. Equal values are one group, even across pieces."""

    kind: str
    """The format's word for the namespace, such as "sideset", or the name of an array of labels."""
    name: str = ""
    number: int | None = None
    scope: str = ""
    """The instance, block or grid in which the name is defined."""
    hidden_by: tuple[str, ...] = ()
    """Where a spelling also fits a group of one of these kinds, that group is meant instead.

    This holds only for a group whose own `hidden_by` is empty."""
    implicit: bool = False
    """True if writers emit it unasked. It is then not listed, and is spelt only with its kind."""

    def labels(self, way: str = "") -> list[str]:
        """The spellings with no prefix: those by "name", by "number", or else all."""
        names = [self.name, f"{self.scope}.{self.name}"][: 1 + bool(self.scope)]
        numbers = [str(self.number)] if self.number is not None and way != "name" else []
        return (names if self.name and way != "number" else []) + numbers

    def spellings(self, ways: Iterable[str] = ("name", "number")) -> Iterator[str]:
        """For each way, from the shortest spelling to the fullest."""
        for way in ways:
            prefixes = ("", f"{self.kind}:", f"{way}:", f"{self.kind}:{way}:")
            for prefix in prefixes[1::2] if self.implicit else prefixes:
                yield from (prefix + label for label in self.labels(way))

    def __str__(self) -> str:
        return f"{self.kind}:{(self.labels('name') or self.labels() or [''])[-1]}"


class Groups(Mapping[str, Ints]):
    """The members of groups, by any spelling. Iterating gives the shortest spellings that work.

    A spelling that fits groups with different members raises an InputError. A group with no
    members cannot be selected, but still hides those over which it takes precedence.
    """

    def __init__(self, members: Mapping[Group, Ints]) -> None:
        self._members = members
        self._found: dict[str, list[Group]] = {}
        self._by_label: dict[str, list[Group]] = defaultdict(list)
        for group in members:
            for label in group.labels():
                self._by_label[label].append(group)

    def __getitem__(self, text: str) -> Ints:
        if not (groups := self._fitting(text)):
            raise KeyError(text)
        if len(groups) > 1:
            choices = " or ".join(repr(self._instead_of(text, group)) for group in groups[:20])
            raise InputError(f"{text!r} fits {len(groups)} different groups. Write {choices}")
        return self._members[groups[0]]

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and bool(self._fitting(text))

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    @cached_property
    def _listed(self) -> list[str]:
        shortest = (
            self._selecting(group, group.spellings([way]))
            for group, members in self._members.items()
            for way in ("name", "number")
            if members.size and not group.implicit
        )
        return [*dict.fromkeys(filter(None, shortest))]

    def _fitting(self, text: str) -> list[Group]:
        """The groups that `text` may mean, without those that repeat the members of another."""
        if text in self._found:
            return self._found[text]
        # A name that holds a colon is taken as it stands, before it is taken as a prefix.
        fits = [group for group in self._by_label.get(text, ()) if not group.implicit]
        if not fits:
            tails = (text[at + 1 :] for at, sign in enumerate(text) if sign == ":")
            near = (group for tail in tails for group in self._by_label.get(tail, ()))
            fits = [group for group in near if text in group.spellings()]
        leading = {group.kind for group in fits if not group.hidden_by}
        distinct = {
            self._members[group].tobytes(): group
            for group in fits
            if self._members[group].size and leading.isdisjoint(group.hidden_by)
        }
        return self._found.setdefault(text, [*distinct.values()])

    def _selecting(self, group: Group, spellings: Iterable[str]) -> str | None:
        """The first of these spellings that selects the members of this group alone."""
        for text in spellings:
            found = self._fitting(text)
            if len(found) == 1 and np.array_equal(self._members[found[0]], self._members[group]):
                return text
        return None

    def _instead_of(self, text: str, group: Group) -> str:
        """A spelling that selects this group alone, if possible one that ends as `text` does."""
        label = text.rpartition(":")[2]
        spellings = sorted(group.spellings(), key=lambda other: not other.endswith(label))
        return self._selecting(group, spellings) or str(group)
