"""What a run's evaluations have shown of rare events and jumps, and the bound that follows.

Replications that all miss an event agree with each other, so their scatter says nothing of it. By
the rule of three, an event that n points missed has a probability below 5.3/n. If the event changes
F by J, every mean over n points is therefore uncertain by 5.3·J/n, whatever those points show.

The run keeps the sizes J that it has seen, a few numbers for each output, and every later interval
and check pays that bound. An analytic output has no such events, and its bound is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from mdfem.methods.core.confidence import UNSEEN
from mdfem.types import Floats, Mask


class RareEvent(NamedTuple):
    """An event that a small sample can miss. Each entry is an array over the outputs."""

    size: Floats
    """By how much it changes F."""
    probability: Floats
    """An upper confidence limit."""
    points: Floats
    """A sample with so many points meets it at the confidence level, and needs no bound."""

    @classmethod
    def jump(cls, size: Floats) -> "RareEvent":
        """No sample is large enough for a jump: two meshes differ by all of it on a thin layer."""
        return cls(size, np.ones_like(size), np.full_like(size, np.inf))

    @classmethod
    def extreme(cls, values: Floats, weights: Floats | float = 1.0) -> "RareEvent":
        """The event that F is at least half as far from its median as at the farthest point.

        `values` has a row for each output. A bounded, smooth F makes this event a common one.
        """
        distances = np.abs(values - np.median(values, axis=1, keepdims=True)) * weights
        size, count = distances.max(axis=1), values.shape[1]
        hits = (2 * distances >= size[:, None]).sum(axis=1)
        return cls(size, (hits + UNSEEN) / count, UNSEEN * count / hits)

    def bound(self, points: int, share: Floats | float = 1.0) -> Floats:
        """By how much a mean over so many independent points may be off through missing it.

        A difference between two approximations of F has only a `share` of the event's size.
        """
        chance = np.minimum(share * UNSEEN / points, self.probability)
        return self.size * chance * (points < self.points)

    def where(self, chosen: Mask, other: "RareEvent") -> "RareEvent":
        """This event for the `chosen` outputs, and the `other` for the rest."""
        return RareEvent(*np.where(chosen, self, other))


class Evidence:
    """Values are those of ΔF = F − F(0), with a row for each output."""

    def __init__(self, may_jump: Mask) -> None:
        self.may_jump = may_jump.copy()
        """The outputs that are not known to be analytic, and so may have a jump or a kink."""
        self.opaque = may_jump.copy()
        """Those of them of which nothing is known but values. Any variable may hide an event."""
        self.low, self.high = np.zeros((2, len(may_jump)))
        """The range of all values that were seen, at random points or at nodes."""
        self.searched = np.zeros(len(may_jump))
        """The independent points at which rare events have been looked for."""
        self.examined = np.full(len(may_jump), np.inf)
        """Fewer, if the budget ended before all were told apart from the tail of a smooth F."""
        self.events: dict[str, RareEvent] = {}
        """By what showed them: the "extreme" of a sample of F or that of its "residual", a "jump"
        on a ray, a "transform" of a surrogate, or one "assumed" for an output that hardly moved."""
        self.has_edge = np.zeros(len(may_jump), dtype=bool)
        """The outputs in which a jump or a kink has been found."""
        self._sample_size = np.zeros(len(may_jump))

    def note_range(self, values: Floats) -> None:
        self.low = np.minimum(self.low, values.min(axis=1, initial=0))
        self.high = np.maximum(self.high, values.max(axis=1, initial=0))

    def note_sample(self, values: Floats, weights: Floats) -> None:
        """Take note of the extreme of F at independent random points.

        It replaces the known extreme only if it is far larger, or if it is the same event in a
        larger sample, which tells its probability better.
        """
        new = RareEvent.extreme(values, weights)
        old = self.events.get("extreme", new)
        better = (2 * new.size >= old.size) & (len(weights) >= self._sample_size)
        replaced = better | (new.size > 2 * old.size)
        self.events["extreme"] = new.where(replaced, old)
        self._sample_size[replaced] = len(weights)

    def note_edges(self, steps: Floats) -> None:
        """Take note of the `steps` that F makes across its edges. That of a kink is tiny."""
        self.has_edge |= steps > 0
        known = self.events.get("jump", RareEvent.jump(steps))
        self.events["jump"] = RareEvent.jump(np.maximum(known.size, steps))

    def points_to_meet_events(self) -> int:
        """A power of two of independent points that is likely to meet all that has been seen."""
        by_event = [event.points[self.may_jump] for event in self.events.values()]
        needed = np.concatenate([*by_event, self.searched[self.has_edge], [1]])
        return 2 ** math.ceil(math.log2(needed[np.isfinite(needed)].max()))

    def unseen_bound(
        self,
        points: int,
        largest_deviation: Floats | float = 0.0,
        share: Floats | float = 1.0,
        omits_variables: bool = True,
    ) -> Floats:
        """By how much a mean over so many independent points may be off through rare events.

        A sample has met the known extreme if its `largest_deviation` from its median is half as
        large. A difference between two meshes has only a `share` of an extreme, but all of a jump.

        A sample that `omits_variables`, or compares two sets of them, may lack an event that
        nothing has shown yet. That is taken to span the range of F, until the sample is as large as
        the search was.
        """
        hidden = self.opaque & omits_variables
        bound = hidden * (points < self.searched) * (self.high - self.low) * UNSEEN / points
        for name, event in self.events.items():
            missed = (name != "extreme") | (2 * largest_deviation < event.size)
            part = np.where(hidden | np.isinf(event.points), 1, share)
            bound = np.maximum(bound, missed * event.bound(points, part))
        return bound * self.may_jump
