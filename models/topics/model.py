"""The topic mixture of n-grams, and where its fits start."""

import os
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mixgram.data import progress
from mixgram.data.arrays import Floats, Ints, gather_segments
from mixgram.data.corpus import Corpus
from mixgram.data.errors import InputError, check_choice, check_count, check_positive, warn
from mixgram.data.index import MAX_ORDER
from mixgram.data.reading import Source, as_corpus
from mixgram.models.dirichlet import DirichletTable
from mixgram.models.problem import Ascend, Sites
from mixgram.models.topics.cells import UNLABELLED, Cells, Shard
from mixgram.models.topics.chain import StickyChain, count_sites, random_responsibilities
from mixgram.models.topics.collapsed import CollapsedText
from mixgram.models.topics.problem import TopicProblem, relabelled
from mixgram.models.tuner import tune_on_log_scale

MAX_TOPICS = 1000
_CHAIN_SWEEPS = 40
_RESTARTS = 3
_TEMPER = 0.7
_LEAVE_OUT_SWEEPS = 2
_ROWS_FOR_STRENGTH = 20_000
_TABLE_COPIES = 5  # how many arrays of a table's size a sweep holds at once


@dataclass(frozen=True)
class TopicMixture:
    """Every sentence comes from one of K n-gram models.

        weights     ~ Dirichlet(weight_prior)
        tables[k,h] ~ Dirichlet(strength * centre(. | h))     for every topic k and history h
        topic[s]    ~ Categorical(weights)                    for every sentence s
        w           ~ Categorical(tables[topic[s], h])        for every word of s, and </s>

    The centre is the corpus-wide model one order down, and uniform at order 1.

    Args:
        order: The n of the n-grams.
        topics: K, or "labels" for a topic for each label. Sentences without one stay hidden.
        smoothing: Of the centre and of the shipped predictor: "kn" or "wb".
        strength: By default, the value with the highest marginal likelihood at the start.
        weight_prior: The concentration of each topic's weight.
    """

    order: int = 3
    topics: int | Literal["labels"] = 8
    smoothing: str = "kn"
    strength: float | None = None
    weight_prior: float = 1.0

    def __post_init__(self) -> None:
        check_count("order", self.order, 1, MAX_ORDER)
        if self.topics != "labels":
            check_count("topics", self.topics, 1, MAX_TOPICS)
        if self.smoothing == "katz":
            raise InputError("Katz needs whole counts, which topics lack. Use kn or wb smoothing.")
        check_choice("smoothing", self.smoothing, ("kn", "wb"))
        check_positive("strength", 1 if self.strength is None else self.strength)
        check_positive("weight_prior", self.weight_prior)

    def prepare(self, data: Corpus | Source, seed: int, ascend: Ascend) -> TopicProblem:
        """Above order 1 a sentence's own rare n-grams hold it wherever it starts. So the start is
        a unigram fit, refined by sweeps in which each sentence's own counts are left out.
        """
        corpus = as_corpus(data)
        names, labels = self.labels_of(corpus)
        with progress.task("Finding a start"):
            cells = Cells.of(corpus, self.order, self.smoothing)
            check_memory(len(cells), len(names))
            unigrams = cells if self.order == 1 else Cells.of(corpus, 1, self.smoothing)
            chain, logs, restarts = _best_chain(unigrams, labels, len(names), seed, ascend)
            shares, shards = chain.responsibilities(logs), cells.shards()
            strength = self.strength or _likeliest_strength(cells, shards, shares)
            if self.order > 1:
                text, table = CollapsedText.of(cells), cells.table(strength)
                for _ in range(_LEAVE_OUT_SWEEPS):
                    a = table.with_prior(count_sites(shards, shares, len(cells))["tables"])
                    shares = chain.smoothed(logs, text.scores(a, table.totals(a), shares))
        if self.topics != "labels":
            shares = shares[:, np.argsort(-shares.sum(axis=0), kind="stable")].copy()
        settings = vars(self) | {"topics": len(names), "strength": strength} | restarts
        return TopicProblem(cells, shards, names, labels, shares, settings)

    def labels_of(self, corpus: Corpus) -> tuple[tuple[str, ...], Ints]:
        """The topics' names, and each sentence's topic where it is given."""
        if self.topics != "labels":
            if self.topics > corpus.sentence_count:
                raise InputError(
                    f"{corpus.name} has {corpus.sentence_count:,} sentence(s), too few for "
                    f"{self.topics} topics. Ask for fewer topics, or give more text."
                )
            names = tuple(str(number + 1) for number in range(self.topics))
            return names, np.full(corpus.sentence_count, UNLABELLED)
        given = [corpus.documents[document].label for document in corpus.sentence_documents]
        names = tuple(sorted({label for label in given if label is not None}))
        if not 1 <= len(names) <= MAX_TOPICS:
            raise InputError(
                f"{corpus.name} has {len(names):,} labels, and topics need 1 to {MAX_TOPICS:,}. "
                "Give records a 'label' field, or give a number of topics."
            )
        if hidden := given.count(None):
            warn(f"{hidden:,} sentences of {corpus.name} have no label: their topics are inferred.")
        numbers: dict[str | None, int] = {name: number for number, name in enumerate(names)}
        return names, np.array([numbers.get(label, UNLABELLED) for label in given])


def _best_chain(
    unigrams: Cells, labels: Ints, topics: int, seed: int, ascend: Ascend
) -> tuple[StickyChain, Sites, dict[str, list[float]]]:
    """The restart with the highest ELBO and its log parameters. Also every restart's ELBO, and
    the share of the sentences that it labels as the best does.
    """
    shards, fits = unigrams.shards(), []
    for rng in np.random.default_rng(seed).spawn(_RESTARTS):
        start = random_responsibilities(labels, topics, rng)
        chain = StickyChain(unigrams, shards, labels, start, _TEMPER)
        logs, elbo = ascend(chain, _CHAIN_SWEEPS)
        fits.append((elbo, chain, logs, chain.responsibilities(logs).argmax(axis=1)))
    _, chain, logs, best = max(fits, key=lambda fit: fit[0])
    agreement = [float(np.mean(relabelled(z, best, topics) == best)) for *_, z in fits]
    return chain, logs, {"restarts": [fit[0] for fit in fits], "restart_agreement": agreement}


def check_memory(cells: int, topics: int) -> None:
    if not hasattr(os, "sysconf"):
        return
    needed = _TABLE_COPIES * 8 * cells * topics
    if needed > (present := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        raise InputError(
            f"{topics} topics over {cells:,} n-grams need about {needed / 1e9:.0f} GB, and this "
            f"machine has {present / 1e9:.0f} GB. Lower --topics, --order or --vocab-size."
        )


def _likeliest_strength(cells: Cells, shards: list[Shard], shares: Floats) -> float:
    """Empirical Bayes, on evenly spaced rows of the table."""
    rows = np.arange(0, len(cells.histories), -(-len(cells.histories) // _ROWS_FOR_STRENGTH))
    chosen, offsets = gather_segments(cells.centre.offsets, rows)
    counts = count_sites(shards, shares, len(cells))["tables"][chosen]

    def loss(strength: float) -> float:
        table = DirichletTable(strength * cells.centre.prior[chosen], offsets)
        return -table.log_marginal(table.with_prior(counts.copy()))

    return tune_on_log_scale(loss, 0.1, 10 * len(cells.corpus.vocabulary))
