"""Unigram topics on a sticky chain over the sentences: where every topic fit starts.

    weights ~ Dirichlet(1)      moves ~ Dirichlet(1, 1)      tables[k] ~ Dirichlet(0.1)
    z[s] = z[s - 1] with probability moves[0], and otherwise z[s] ~ Categorical(weights)
    w ~ Categorical(tables[z[s]])       for every word of s

A sentence borrows evidence from its neighbours, so these topics last for a stretch of text, as
they must if weights are to follow them.
"""

from typing import NamedTuple

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.strings import Strings
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.problem import Counts, Problem, Sites, Statistics
from mixgram.models.core.starts import MOST_CLUSTERED, clusters_of
from mixgram.models.topics.cells import Cells
from mixgram.models.topics.kernels import normalise, smooth_chain
from mixgram.models.topics.shards import Shard, by_sentence, count_sites
from mixgram.runtime.arrays import Floats, Ints, gather_segments

WORD_PRIOR = 0.1
FIRST_RUN = 10  # sentences


class StickyChain(Problem):
    """`temper` is a power on the words' likelihood. Below 1, neighbours count for more.

    `run` is how many sentences a topic is at first expected to last.
    """

    shards: list[Shard]

    def __init__(
        self,
        unigrams: Cells,
        shards: list[Shard],
        labels: Ints,
        start: Floats,
        temper: float = 1.0,
        run: float = FIRST_RUN,
    ) -> None:
        self.temper = temper
        self.shards = shards
        self.labels = labels
        self.tokens = len(unigrams.of_token)
        self.tables = {
            "weights": DirichletTable.single_row(np.ones(start.shape[1])),
            "moves": DirichletTable.single_row(np.ones(2)),
            "tables": unigrams.table(WORD_PRIOR * len(unigrams.corpus.vocabulary)),
        }
        moves = len(start) * np.array([1 - 1 / run, 1 / run])
        self.start = count_sites(shards, start, len(unigrams)) | {"moves": moves}

    def expect(self, logs: Sites, shard: Shard) -> Statistics:
        words, draws, moves, evidence = shard.run(_expect, logs["tables"], self._given(logs, shard))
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
        def shares(shard: Shard) -> Floats:
            return self.smoothed(logs, shard, shard.run(Shard.log_likelihoods, logs["tables"]))

        return by_sentence(self.shards, shares, len(logs["weights"]))

    def smoothed(self, logs: Sites, shard: Shard, scores: Floats) -> Floats:
        """Responsibilities under this chain for any model's sentence log likelihoods."""
        return _smooth(shard, scores, self._given(logs, shard))[0]

    def informed(self, logs: Sites, shard: Shard, scores: Floats) -> Floats:
        """Responsibilities for the scores of longer n-grams, which say little of a sentence's
        choice of words. Its neighbours make up for that if topics last, and else its unigrams do.
        """
        stay, switch = logs["moves"]
        if stay <= switch:
            (own,) = (each for each in self.shards if each.sentences == shard.sentences)
            scores = scores + own.run(Shard.log_likelihoods, logs["tables"])
        return self.smoothed(logs, shard, scores)

    def _given(self, logs: Sites, shard: Shard) -> "_Given":
        return _Given(self.labels[shard.sentences], np.exp(logs["weights"]), *np.exp(logs["moves"]))


class _Given(NamedTuple):
    labels: Ints
    weights: Floats
    stay: float
    switch: float


def _expect(
    shard: Shard, log_tables: Floats, given: _Given
) -> tuple[Floats, Floats, Floats, float]:
    shares, draws, moves, evidence = _smooth(shard, shard.log_likelihoods(log_tables), given)
    return shard.expected_counts(shares), draws, moves, evidence


def _smooth(shard: Shard, scores: Floats, given: _Given) -> tuple[Floats, Floats, Floats, float]:
    scale = normalise(scores, np.zeros(scores.shape[1]), given.labels).sum()
    shares, draws, moves, evidence = smooth_chain(scores, shard.opens_document, *given[1:])
    return shares, draws, moves, evidence + scale


def clustered_responsibilities(corpus: Corpus, topics: int, rng: np.random.Generator) -> Floats:
    """Some sentences are clustered by their words, whatever their order. The rest are undecided."""
    chosen = rng.permutation(corpus.sentence_count)[:MOST_CLUSTERED]
    positions, offsets = gather_segments(corpus.sentence_offsets, chosen)
    bags = Strings(corpus.tokens[positions], offsets).bags(len(corpus.vocabulary))
    shares = np.full((corpus.sentence_count, topics), 1 / topics)
    shares[chosen] = np.eye(topics)[clusters_of(bags, topics, rng)]
    return shares


def random_responsibilities(labels: Ints, topics: int, rng: np.random.Generator) -> Floats:
    """Each run of consecutive sentences goes to a random topic, unless it has a label."""
    run = int(np.clip(len(labels) // (10 * topics), 1, FIRST_RUN))
    runs = rng.permutation(-(-len(labels) // run)) % topics
    return np.eye(topics)[np.where(labels >= 0, labels, np.repeat(runs, run)[: len(labels)])]
