"""Sequences of one symbol a step from HMMs that are known, to see whether a fit finds them."""

from typing import NamedTuple

import numpy as np
from hmmlearn import hmm

KINDS = ("sticky", "cyclic", "sparse", "overlapping")
STEPS = 6000


class Planted(NamedTuple):
    symbols: np.ndarray
    lengths: list[int]
    log_likelihood: float  # under the HMM that made them

    def records(self) -> list[dict]:
        sequences = np.repeat(np.arange(len(self.lengths)), self.lengths).tolist()
        return [
            {"sequence": sequence, "text": f"s{symbol}"}
            for sequence, symbol in zip(sequences, self.symbols[:, 0].tolist(), strict=True)
        ]


def plant(kind: str, states: int, seed: int) -> Planted:
    """The seed also chooses the alphabet, and one long sequence, some, or many short ones."""
    rng = np.random.default_rng([KINDS.index(kind), states, seed])
    size, length = int(rng.choice([8, 16, 40])), int(rng.choice([20, 200, STEPS]))
    stay, anywhere = np.eye(states), rng.dirichlet(np.full(states, 0.3), states)
    usual = {"cyclic": np.roll(stay, 1, axis=1), "sparse": anywhere}.get(kind, stay)
    moves = 0.9 * usual + 0.1 / states
    emissions = rng.dirichlet(np.full(size, 2.0 if kind == "overlapping" else 0.3), states)
    symbols = np.empty((STEPS, 1), int)
    state = 0
    for t in range(STEPS):
        state = rng.integers(states) if t % length == 0 else rng.choice(states, p=moves[state])
        symbols[t] = rng.choice(size, p=emissions[state])
    truth = hmm.CategoricalHMM(states, n_features=size, implementation="scaling")
    truth.startprob_ = np.full(states, 1 / states)
    truth.transmat_, truth.emissionprob_ = moves, emissions
    lengths = [length] * (STEPS // length)
    return Planted(symbols, lengths, truth.score(symbols, lengths))


def best_of_five(case: Planted, states: int) -> float:
    """hmmlearn's highest log likelihood, at its own tolerance and with our limit on iterations."""
    peers = (
        hmm.CategoricalHMM(states, n_iter=100, random_state=seed, implementation="scaling")
        for seed in range(5)
    )
    return max(peer.fit(*case[:2]).score(*case[:2]) for peer in peers)
