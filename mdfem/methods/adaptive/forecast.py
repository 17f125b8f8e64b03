"""The error of the adaptive MDFEM, as a sum over the moves that would remove it."""

import math

from scipy.special import stdtrit

from mdfem.methods.adaptive.growth import Growth
from mdfem.methods.adaptive.outlook import Move, Outlook
from mdfem.methods.adaptive.resolving import MeshErrors
from mdfem.methods.adaptive.rules import NODES, Rules
from mdfem.methods.adaptive.tree import Node, Tree
from mdfem.methods.adaptive.waiting import Waiting
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor

SAFETY = 2.0
"""Covers the scatter of single predictions."""
_UNSEEN_RAISE = 0.02
"""Until a variable's rule has been raised once, that may add this share of its term."""
_GROWING = 0.5
"""A child above this share of its parent is no sign that its own descendants are small."""


class Forecast:
    """Predicts all that a tree leaves out."""

    def __init__(self, tree: Tree, importance: Importance, rules: Rules, monitor: Monitor) -> None:
        self._tree, self._importance, self._rules, self._monitor = tree, importance, rules, monitor
        self._sampled = rules.copies > 1
        self._growth = Growth(tree, monitor.integrand.measure)
        self._meshes = MeshErrors(tree, monitor.integrand)
        self.waiting = Waiting(importance, monitor.integrand.measure)

    def learn(self, nodes: list[Node]) -> None:
        """Take note of the newest values of some nodes."""
        self._growth.learn([node for node in nodes if len(node.values) == 1])
        for node in nodes:
            self._meshes.learn(node)

    def outlook(self) -> Outlook:
        """One pass over the tree."""
        tree, outlook = self._tree, Outlook()
        tree.add_up()
        families = dict.fromkeys(tree.singles, 0.0)
        levels = {
            level: self._monitor.barred(level) for level in {n.next_level for n in tree.nodes}
        }
        for node in tree.nodes:
            self._meshes.update(node)
            outlook.offer(Move("mesh", node, node.limit.error), levels[node.next_level])
            if node.index:
                node.promise = self._promise(node)
                families[node.index[0][0]] += node.size + self._offer_children(node, outlook)
        if self._sampled:
            self._offer_points(outlook)
        outlook.estimate = math.fsum(node.limit.value for node in tree.nodes)
        outlook.rounding = sum(node.noise for node in tree.nodes)
        self._offer_variables(families, outlook)
        return outlook

    def addition(self, node: Node, position: int) -> Move | None:
        """The move that adds the partner at a position, if there is one."""
        if node.family is None:
            if position >= len(self.waiting):
                return None
            j, size, behind = self.waiting.variable(position)
            mass = self._importance.mass[:, 0][j].item()
            return Move("add", node, SAFETY * size, position, j, 0.0, mass, SAFETY * behind)
        if position >= node.family.count:
            return None
        growth, degree = self._growth, node.degree
        j, coupling, later = node.family.partner(position)
        factor, correction = growth.addition(degree, j)
        model = node.size * factor * coupling
        size = expected = model * correction
        if not self._sampled:
            size *= 1 + _repeated(math.prod(growth.first_raise(degree, j)))
        # The leading variables may act only together, and so have terms that vanish up to then.
        hidden = node.family.count < 4 and degree == len(node.index) and not node.signal
        unseen = position == node.start and degree < 4 and not growth.has_seen("add", degree)
        if hidden or unseen or size > _GROWING * node.size:
            size = max(size, node.promise - node.below, _GROWING * node.size)
        exponent = growth.exponent(degree + 1, later)
        gain = SAFETY * size * math.exp(exponent)
        unit = SAFETY * node.size * factor * growth.addition(degree)[1]
        behind = unit * later * (math.expm1(exponent) / exponent if exponent else 1)
        return Move("add", node, gain, position, j, model, expected, behind, unit * coupling)

    def _offer_children(self, node: Node, outlook: Outlook) -> float:
        """Offer a node's next children. Returns the likely size of all that hangs from them."""
        addition = self.addition(node, node.start + node.added)
        total = node.remainder = 0.0
        if addition and not (self._sampled and node.rule > 1):
            full = len(node.index) >= self._rules.most_variables
            outlook.offer(addition, _TOO_FEW_DIMENSIONS if full else None)
            total = addition.gain + addition.behind
        if not (node.raised or self._sampled):
            move = self._raise(node)
            outlook.offer(move, _TOO_FEW_POINTS if node.rule >= self._rules.last else None)
            node.remainder = move.gain
        return (total + node.remainder) / SAFETY

    def _raise(self, node: Node) -> Move:
        j, rule = node.index[-1]
        others = node.degree - NODES[rule - 1]
        if rule == 1:
            model, correction = self._growth.first_raise(others, j)
            unseen = not (others or self._growth.has_seen("raise", 0, j))
        else:
            before = node.parent.size if node.parent else 0.0
            model, correction, unseen = min(2.0, node.size / before) if before else 0.0, 1.0, False
        ratio = min(model * correction, 4.0)
        boost = math.exp(self._growth.exponent(node.degree + 2, node.open_coupling))
        size = node.size * _repeated(max(ratio, _UNSEEN_RAISE) if unseen else ratio) * boost
        if node.below:
            whole = node.size + node.below
            then = _boosted(node, node.size * ratio, others + NODES[rule])
            size = max(size, whole * _repeated(then / whole))
        if ratio > _GROWING:
            size = max(size, node.promise)
        return Move("raise", node, SAFETY * size, 0, j, node.size * model, node.size * ratio)

    def _promise(self, node: Node) -> float:
        """Near a singularity, descendants outgrow a node by far more than one step shows."""
        parent = node.parent
        if parent is None or not parent.index:
            return self.waiting.weight(node.index[0][0])
        carried = parent.promise if node.signal >= _GROWING * parent.signal else 0.0
        if node.rule > 1 and parent.below and not self._sampled:
            return max(carried, _boosted(parent, node.size, node.degree))
        return carried

    def _offer_points(self, outlook: Outlook) -> None:
        """Randomised terms are independent, so their variances add up."""
        variances = {
            nodes[-1]: _variance(nodes) for term, nodes in self._tree.terms.items() if term
        }
        outlook.standard_error = deviation = math.sqrt(sum(variances.values()))
        quantile = float(stdtrit(self._rules.copies - 1, 0.995))
        for node, variance in variances.items():
            j, rule = node.index[-1]
            node.remainder = quantile * math.sqrt(variance)
            gain = quantile * variance / deviation if variance else 0.0
            move = Move("raise", node, gain, 0, j, 0.0, math.sqrt(variance))
            outlook.offer(move, _TOO_FEW_POINTS if rule >= self._rules.last else None)

    def _offer_variables(self, families: dict[int, float], outlook: Outlook) -> None:
        """Offer the next variable, after looking far enough ahead for the rest to be a detail."""
        importance, waiting = self._importance, self.waiting
        waiting.update(families)
        if waiting.shelved:
            outlook.note("add", SAFETY * waiting.shelved_size, next(iter(waiting.shelved.values())))
        if omitted := waiting.beyond(importance.omitted[0]):
            outlook.note("add", omitted, self._monitor.floor_reason(0.0, omitted))
        while True:
            move = self.addition(self._tree.root, 0)
            known = outlook.parts.total + (move.gain + move.behind if move else 0.0)
            room = max(known, self._monitor.epsilon) - outlook.floor
            tail = SAFETY * waiting.beyond(importance.tail[0])
            if (importance.decays and tail <= room / 3) or not importance.widen():
                break
            waiting.update(families)
        if move:
            outlook.offer(move)
        outlook.note("add", tail, importance.reason)


_TOO_FEW_POINTS = "A term needs more points than the cubature rule has. Choose another cubature."
_TOO_FEW_DIMENSIONS = "A term has more variables than the rule file. Choose a larger one."


def _repeated(ratio: float) -> float:
    """What a run of raises adds, the first by a given ratio. Ratios near 1 or above do not last."""
    return ratio / (1 - min(ratio, 0.8))


def _boosted(node: Node, size: float, degree: int) -> float:
    """A raise of a node, of a given size and degree, with all that its partners will add.

    They act like a moment of 1/a, whose logarithm grows a little faster than the degree.
    """
    if not (size and node.size):
        return 0.0
    exponent = 1.25 * degree / node.degree * math.log1p(node.below / node.size)
    return min(size * math.exp(min(exponent, 100)), 2 * (node.size + node.below))


def _variance(nodes: list[Node]) -> float:
    """Of the mean over the copies of a term, which doubling its points lowers by 32 at most."""
    totals, variance = [0.0] * len(nodes[0].copies), 0.0
    for node in nodes:
        totals = [a + b for a, b in zip(totals, node.copies, strict=True)]
        mean = sum(totals) / len(totals)
        scatter = sum((total - mean) ** 2 for total in totals) / (len(totals) * (len(totals) - 1))
        variance = max(scatter, variance / 32)
    return variance
