"""Unigram topics on a sticky chain over the sentences: where every topic fit starts.

    weights ~ Dirichlet(1)      moves ~ Dirichlet(1, 1)      tables[k] ~ Dirichlet(0.1)
    z[s] = z[s - 1] with probability moves[0], and otherwise z[s] ~ Categorical(weights)
    w ~ Categorical(tables[z[s]])       for every word of s

A sentence borrows evidence from its neighbours, so these topics last for a stretch of text, as
they must if weights are to follow them.
"""

import numpy as np

from mixgram.data.arrays import Floats, Ints
from mixgram.data.threads import parallel_map
from mixgram.models.dirichlet import DirichletTable, Estimate, add_rows
from mixgram.models.problem import Counts, Problem, Sites, Statistics
from mixgram.models.topics.cells import Cells, Shard
from mixgram.models.topics.kernels import normalise, smooth_chain

WORD_PRIOR = 0.1
_FIRST_RUN = 10  # sentences


class StickyChain(Problem):
    """`temper` is a power on the words' likelihood. Below 1, neighbours count for more."""

    def __init__(
        self, unigrams: Cells, shards: list[Shard], labels: Ints, start: Floats, temper: float = 1.0
    ) -> None:
        self.temper = temper
        self.shards, self.labels, self.tokens = shards, labels, len(unigrams.of_token)
        self.tables = {
            "weights": DirichletTable.single_row(np.ones(start.shape[1])),
            "moves": DirichletTable.single_row(np.ones(2)),
            "tables": unigrams.table(WORD_PRIOR * len(unigrams.corpus.vocabulary)),
        }
        moves = len(start) * np.array([1 - 1 / _FIRST_RUN, 1 / _FIRST_RUN])
        self.start = count_sites(shards, start, len(unigrams)) | {"moves": moves}

    def expect(self, logs: Sites, shard: Shard) -> Statistics:
        responsibilities, draws, moves, evidence = self._smooth(logs, shard)
        words = shard.expected_counts(responsibilities)
        counts = {
            "weights": Counts(draws),
            "moves": Counts(moves),
            "tables": Counts(words, shard.cells),
        }
        return Statistics(counts, evidence)

    def log_parameters(
        self, concentrations: Sites, estimate: Estimate, out: Sites | None = None
    ) -> tuple[Sites, float]:
        chain = dict(concentrations)
        words, word_term = super().log_parameters({"tables": chain.pop("tables")}, estimate, out)
        words["tables"] *= self.temper
        logs, chain_term = super().log_parameters(chain, estimate, out)
        return logs | words, chain_term + word_term * self.temper

    def responsibilities(self, logs: Sites) -> Floats:
        return np.concatenate(list(parallel_map(lambda s: self._smooth(logs, s)[0], self.shards)))

    def smoothed(self, logs: Sites, scores: Floats) -> Floats:
        """Responsibilities under this chain for another model's sentence log likelihoods."""
        return np.concatenate([self._smooth(logs, s, scores[s.sentences])[0] for s in self.shards])

    def _smooth(
        self, logs: Sites, shard: Shard, scores: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, float]:
        if scores is None:
            scores = shard.log_likelihoods(logs["tables"])
        scale = normalise(scores, np.zeros(scores.shape[1]), self.labels[shard.sentences]).sum()
        weights, (stay, switch) = np.exp(logs["weights"]), np.exp(logs["moves"])
        shares, draws, moves, evidence = smooth_chain(
            scores, shard.opens_document, weights, stay, switch
        )
        return shares, draws, moves, evidence + scale


def count_sites(shards: list[Shard], responsibilities: Floats, cells: int) -> Sites:
    """The expected counts of the mixture's weights and tables."""
    tables = np.zeros((cells, responsibilities.shape[1]))
    parts = parallel_map(
        lambda shard: shard.expected_counts(responsibilities[shard.sentences]), shards
    )
    for shard, counts in zip(shards, parts, strict=True):
        add_rows(tables, shard.cells, counts)
    return {"weights": responsibilities.sum(axis=0), "tables": tables}


def random_responsibilities(labels: Ints, topics: int, rng: np.random.Generator) -> Floats:
    """Each run of consecutive sentences goes to a random topic, unless it has a label."""
    run = int(np.clip(len(labels) // (10 * topics), 1, _FIRST_RUN))
    runs = rng.permutation(-(-len(labels) // run)) % topics
    return np.eye(topics)[np.where(labels >= 0, labels, np.repeat(runs, run)[: len(labels)])]
