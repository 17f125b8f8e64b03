"""Downward closed sets of sparse multi-indices, held in arrays.

An index k gives a rule k_j ≥ 1 to each of a few variables, which are named by their rank in
importance. Its backward neighbours are the indices k − e_j.
"""

import numpy as np
from numpy.typing import NDArray

from mdfem.types import Ints, Mask

Keys = NDArray[np.uint64]


def codes(numbers: Ints) -> Keys:
    """A pseudo-random word for each number, and 0 for 0.

    The key of an index is Σ k_j·code(j) modulo 2^64, so that of a neighbour takes one addition.
    Two of a million indices share a key with a probability below 1e-6.
    """
    # Without the offset, the mixing would often give 2j twice the word of j.
    word = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(0x2545F4914F6CDD1D)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> np.uint64(shift)) * np.uint64(multiplier)
    return (word ^ word >> np.uint64(31)) * (numbers > 0)


class IndexSet:
    """Starts as the empty index, in row 0. Rows keep their places as the set grows."""

    def __init__(self) -> None:
        self.ranks: Ints = np.zeros((1, 1), dtype=np.int64)
        """The variables of each index in increasing order, followed by at least one 0."""
        self.rules: Ints = np.zeros((1, 1), dtype=np.int64)
        self.back: Ints = np.zeros((1, 1), dtype=np.int64)
        """The row of k − e_j for each of those variables, and 0 after them."""
        self.term: Ints = np.zeros(1, dtype=np.int64)
        """The row that has the same variables, each with its first rule."""
        self.cardinality: Ints = np.zeros(1, dtype=np.int64)
        self.keys: Keys = np.zeros(1, dtype=np.uint64)
        self._order = np.zeros(1, dtype=np.int64)
        self._sorted = self.keys

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Keys) -> Ints:
        """The rows with these keys, or −1."""
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)

    def forward(self, rows: Ints, ranks: Ints) -> Keys:
        """The keys of k + e_j, for the indices k in `rows`. With rank 0 it is k itself."""
        return self.keys[rows] + codes(ranks)

    def add(self, rows: Ints, ranks: Ints) -> Ints:
        """Take in each k + e_j with all that lies below it, and return its row.

        A variable that k lacks must come after those that it has.
        """
        wanted, before = self.forward(rows, ranks), len(self)
        keys, first = np.unique(wanted, return_index=True)
        first = first[self.find(keys) < 0]
        keys, rows, added = wanted[first], rows[first], ranks[first]
        ranks, rules = self.ranks[rows], self.rules[rows]
        place = np.arange(len(rows)), ((ranks == added[:, None]) | (ranks == 0)).argmax(axis=1)
        ranks[place] = added
        rules[place] += 1
        while len(keys):
            self._append(keys, ranks, rules)
            keys, ranks, rules = self._missing_below(keys, ranks, rules)
        if len(self) > before:
            self._link(before)
        return self.find(wanted)

    def below(self, rows: Ints, known: Mask) -> Ints:
        """These rows and all below them, less a downward closed set of `known` ones."""
        seen = known.copy()
        while len(rows := rows[~seen[rows]]):
            seen[rows] = True
            rows = np.unique(self.back[rows])
        return np.flatnonzero(seen & ~known)

    def _append(self, keys: Keys, ranks: Ints, rules: Ints) -> None:
        self.keys = np.concatenate([self.keys, keys])
        self.ranks, self.rules = np.vstack([self.ranks, ranks]), np.vstack([self.rules, rules])
        self._order = np.argsort(self.keys)
        self._sorted = self.keys[self._order]

    def _missing_below(self, keys: Keys, ranks: Ints, rules: Ints) -> tuple[Keys, Ints, Ints]:
        row, column = np.nonzero(rules)
        keys, first = np.unique(keys[row] - codes(ranks[row, column]), return_index=True)
        missing = self.find(keys) < 0
        row, column = row[first[missing]], column[first[missing]]
        ranks, rules, lines = ranks[row], rules[row], np.arange(len(row))
        rules[lines, column] -= 1
        packed = lines[:, None], np.argsort(rules == 0, axis=1, kind="stable")
        return keys[missing], (ranks * (rules > 0))[packed], rules[packed]

    def _link(self, start: int) -> None:
        """Find the neighbours of the rows from `start` on."""
        ranks, words = self.ranks[start:], codes(self.ranks[start:])
        self.back = np.vstack([self.back, self.find(self.keys[start:, None] - words) * (ranks > 0)])
        self.term = np.concatenate([self.term, self.find(words.sum(axis=1))])
        self.cardinality = np.concatenate([self.cardinality, np.count_nonzero(ranks, axis=1)])
        if ranks[:, -1].any():
            self.ranks, self.rules, self.back = (
                np.column_stack([table, np.zeros_like(self.term)])
                for table in (self.ranks, self.rules, self.back)
            )
