"""Exact jumps between modes that differ in hundreds of labels, which no local move can cross.

Each mode has a *field*: every sequence's mean log likelihood under each component there. With a
field in place of the words' own likelihood, labels can be drawn exactly and summed over. A jump
anneals the present state into its own mode's field, draws from another mode's, and anneals back.
The two importance weights make a Metropolis-Hastings ratio, as in Neal's tempered transitions
(1996). So a mode is visited as often as its mass warrants, however the fields were found.
"""

from typing import NamedTuple

import numpy as np

from mixgram.inference.pinning import LabelWalker, PinnedPath, log_polya_counts
from mixgram.models.core.sequences import Softening
from mixgram.runtime.arrays import Floats, Ints

_POWERS = np.linspace(0, 1, 31)
_LOOKS, _SWEEPS_A_LOOK = 25, 4
_FEWEST_MOVED, _MOVED = 3, 0.7
_WARMEST = 0.55
_NEGLIGIBLE = 7  # nats of mass behind the best mode


class Mode(NamedTuple):
    """Means over some states in one mode.

    Attributes:
        field: [sequence, component] Log likelihoods, each given the other sequences.
        shares: [sequence, component] How often it had each label.
        log_moves: The log weights, or log transitions.
        log_mass: Of the posterior in it, roughly, up to a constant.
    """

    field: Floats
    shares: Floats
    log_moves: Floats
    log_mass: float = 0.0


class ModeJumps:
    """Jumps for a problem whose sequences have interchangeable labels, among the `modes` known."""

    def __init__(self, path: PinnedPath) -> None:
        problem = path.problem
        assert problem.symmetry is not None
        assert problem.sampler is not None
        self._path, self._sampler, self._symmetry = path, problem.sampler, problem.symmetry
        self._moves = self._symmetry.transitions or self._symmetry.weights[0]
        self._move_table = path.tables[self._moves]
        self._words = path.tables[self._symmetry.table]
        self.modes: list[Mode] = []

    def survey(self, walker: LabelWalker, rng: np.random.Generator) -> Mode:
        """Sweep a walker for a while, and return the mode that it is in."""
        looks = []
        for _ in range(_LOOKS):
            walker.move(_SWEEPS_A_LOOK, in_groups=True)
            shares = np.eye(self._symmetry.components)[walker.labels()]
            field = self._sampler.text.log_probabilities(*self._urns(walker), shares)
            a = self._move_table.prior + walker.counts[self._moves]
            looks.append((field, shares, np.log(self._move_table.mean(a))))
        mode = Mode(*(np.mean(values, axis=0) for values in zip(*looks, strict=True)))
        return mode._replace(log_mass=self._enter(mode, mode.log_moves, walker, rng)[1])

    def learn(self, modes: list[Mode], walkers: list[LabelWalker]) -> None:
        """Know those of these modes that are distinct, and have either mass or one of `walkers`."""
        self.modes = []
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            gaps = (np.abs(mode.shares - known.shares).max(axis=1) for known in self.modes)
            if all(np.sum(gap > _MOVED) >= _FEWEST_MOVED for gap in gaps):
                self.modes.append(mode)
        held = {self._nearest(walker.labels()) for walker in walkers}
        least = self.modes[0].log_mass - _NEGLIGIBLE
        self.modes = [m for i, m in enumerate(self.modes) if i in held or m.log_mass > least]

    def jump(self, walker: LabelWalker, rng: np.random.Generator) -> None:
        """Offer a walker at the posterior a state in another mode, if another is known."""
        if len(self.modes) < 2:
            return
        labels = walker.labels()
        here = self._nearest(labels)
        there = (here + rng.integers(1, len(self.modes))) % len(self.modes)
        old, new = self.modes[here], self.modes[there]
        logs = self._drawn_moves(walker, rng)
        before = self._log_mass(labels, self._urns(walker), logs, old.field, _POWERS[::-1], rng)
        logs = self._move_table.log_softmax(logs + new.log_moves - old.log_moves)
        labels, after = self._enter(new, logs, walker, rng)
        if before - after < rng.standard_exponential() and self._nearest(labels) == there:
            walker.place(self._state(labels, walker))

    def loosen(self, walker: LabelWalker, sweeps: int, rng: np.random.Generator) -> None:
        """Weaken the words' likelihood and slowly restore it, which frees small misplaced clusters.

        This keeps no distribution, so it is only for the warm-up.
        """
        no_field = np.zeros((len(walker.state), self._symmetry.components))
        for power in np.linspace(_WARMEST, 1, sweeps // _SWEEPS_A_LOOK):
            labels, urns = walker.labels(), self._urns(walker)
            moves = self._square(self._drawn_moves(walker, rng))
            for _ in range(_SWEEPS_A_LOOK):
                self._sampler.sweep(labels, moves, *urns, rng, True, Softening(power, no_field))
            walker.place(self._state(labels, walker))

    def _enter(
        self, mode: Mode, log_moves: Floats, like: LabelWalker, rng: np.random.Generator
    ) -> tuple[Ints, float]:
        """Draw labels from a mode's field and anneal them. Return them, and their `_log_mass`."""
        moves = self._sampler.chain(self._square(log_moves), mode.field).drawn_path(rng).moves
        labels = moves.astype(np.int64) % self._symmetry.components
        urns = self._urns(LabelWalker(self._path, self._state(labels, like), 1.0, rng))
        return labels, self._log_mass(labels, urns, log_moves, mode.field, _POWERS, rng)

    def _log_mass(
        self,
        labels: Ints,
        urns: tuple[Floats, Floats],
        log_moves: Floats,
        field: Floats,
        powers: Floats,
        rng: np.random.Generator,
    ) -> float:
        """Anneal labels in place, either way, and return their estimate of the mode's log mass."""
        moves, prior = self._square(log_moves), self._words.prior
        total = self._move_table.log_prior(log_moves)
        total += float(self._sampler.chain(moves, field).filtered()[1].sum())
        for step, width in enumerate(np.abs(np.diff(powers))):
            if step:
                self._sampler.sweep(labels, moves, *urns, rng, True, Softening(powers[step], field))
            own = log_polya_counts(self._words.offsets, prior, np.rint(urns[0] - prior[:, None]))
            total += width * (own - field[np.arange(len(labels)), labels].sum())
        return total

    def _nearest(self, labels: Ints) -> int:
        """Return the number of the mode whose shares are closest to these labels."""
        exact = np.eye(self._symmetry.components)[labels]
        return int(np.argmin([np.square(mode.shares - exact).sum() for mode in self.modes]))

    def _urns(self, walker: LabelWalker) -> tuple[Floats, Floats]:
        """Return the words' prior plus a walker's counts, and their totals by row."""
        a = walker.counts[self._symmetry.table] + self._words.prior[:, None]
        return a, self._words.totals(a)

    def _drawn_moves(self, walker: LabelWalker, rng: np.random.Generator) -> Floats:
        return self._move_table.draw(self._move_table.prior + walker.counts[self._moves], rng)

    def _square(self, log_moves: Floats) -> Floats:
        """Return the probabilities as [context, source, target]. Weights have one source."""
        count = self._symmetry.components
        sources = count + 1 if self._symmetry.transitions else 1
        return np.exp(log_moves.clip(-100)).reshape(-1, sources, count)

    def _state(self, labels: Ints, like: LabelWalker) -> Ints:
        """Return the Gibbs state that has these labels."""
        state = self._sampler.moves_of(labels, self._symmetry.components)
        return (state if self._symmetry.transitions else labels).astype(like.state.dtype)
