"""How far EM's estimates of n-gram probabilities lie from a variational posterior."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, betaincinv

from mixgram.data.arrays import Floats, Ints
from mixgram.data.index import ABSENT
from mixgram.models.relabelling import best_permutation
from mixgram.models.topics.excerpt import RARE_COUNT, evenly_spaced
from mixgram.models.topics.problem import TopicProblem

INTERVAL = 0.9
FREQUENT_COUNT = 100
_TAIL = (1 - INTERVAL) / 2
_SAMPLED = 5000
_EXAMPLES = 10
_ZERO = 1e-12  # far below any relative frequency: what is left of a vanishing responsibility


class Sample(NamedTuple):
    """Some cells of a fit's table, by n-gram and topic."""

    seen: str  # how often these n-grams occur, in words
    examples: dict[int, str]  # a few of them spelled out, by position
    counts: Floats
    means: Floats
    totals: Floats


class Sketch(NamedTuple):
    """What is kept of a fit, in place of a table that can take gigabytes."""

    samples: dict[str, Sample]
    names: tuple[str, ...]
    assignments: Ints  # each training sentence's likeliest topic

    @classmethod
    def of(cls, problem: TopicProblem, concentration: Floats, assignments: Ints) -> Self:
        cells, table = problem.cells, problem.tables["tables"]
        all_totals, samples = table.totals(concentration), {}
        for kind, (seen, chosen, shown) in _choose(problem).items():
            kept, totals = concentration[chosen], all_totals[table.rows[chosen]]
            examples = {int(position): cells.name(chosen[position]) for position in shown}
            counts = kept - table.prior[chosen, None]
            samples[kind] = Sample(seen, examples, counts, kept / totals, totals)
        return cls(samples, problem.names, assignments)


class Example(NamedTuple):
    """An n-gram's probability in one topic: the posterior's mean and interval, and EM's value."""

    ngram: str
    topic: str
    mean: float
    low: float
    high: float
    estimate: float


class Distance(NamedTuple):
    """Each n-gram is taken in the topic that uses it most.

    Attributes:
        kind: "rare" or "frequent".
        ngrams: How many were measured.
        standard_deviations: The median of |estimate - posterior mean| / posterior sd.
        log_ratio: The median of ln(estimate / posterior mean).
        inside_interval: The share of the estimates in the posterior's central 90% interval.
        zeros: The share of these n-grams' probabilities, in all topics, that EM puts at zero.
    """

    posterior: str
    point: str
    kind: str
    seen: str
    ngrams: int
    standard_deviations: float
    log_ratio: float
    inside_interval: float
    zeros: float
    examples: list[Example]

    def cells(self) -> dict[str, str]:
        return {
            "n-grams": f"{self.kind} ({self.seen})",
            "posterior sds away": f"{self.standard_deviations:.2f}",
            "log ratio": f"{self.log_ratio:+z.3f}",
            f"inside {INTERVAL:.0%} interval": f"{self.inside_interval:.0%}",
            "put at zero": f"{self.zeros:.0%}",
        }


def distances(names: tuple[str, str], posterior: Sketch, point: Sketch) -> list[Distance]:
    """Of two fits with the same text, order and number of topics, which `names` names."""
    topics = len(posterior.names)
    shared = np.bincount(posterior.assignments * topics + point.assignments, minlength=topics**2)
    matched = best_permutation(shared.reshape(topics, topics))
    found = []
    for kind, sample in posterior.samples.items():
        everywhere = point.samples[kind].means[:, matched]
        everywhere[everywhere < _ZERO] = 0
        home = np.arange(len(everywhere)), sample.counts.argmax(axis=1)
        mean, total, estimate = sample.means[home], sample.totals[home], everywhere[home]
        rest = np.maximum(1 - mean, _ZERO)
        a, b = mean * total, rest * total  # one cell of a Dirichlet is a Beta
        quantile = betainc(a, b, estimate.clip(0, 1))
        with np.errstate(divide="ignore"):
            log_ratios = np.log(estimate / mean)
        examples = [
            Example(
                ngram,
                posterior.names[home[1][i]],
                float(mean[i]),
                float(betaincinv(a[i], b[i], _TAIL)),
                float(betaincinv(a[i], b[i], 1 - _TAIL)),
                float(estimate[i]),
            )
            for i, ngram in sample.examples.items()
        ]
        away = np.abs(estimate - mean) / np.sqrt(mean * rest / (total + 1))
        found.append(
            Distance(
                *names,
                kind=kind,
                seen=sample.seen,
                ngrams=len(mean),
                standard_deviations=float(np.median(away)),
                log_ratio=float(np.median(log_ratios)),
                inside_interval=float(np.mean(np.abs(quantile - 0.5) <= INTERVAL / 2)),
                zeros=float(np.mean(everywhere == 0)),
                examples=examples,
            )
        )
    return found


def _choose(problem: TopicProblem) -> dict[str, tuple[str, Ints, Ints]]:
    """For each kind that the text has: its description, its cells, and which of those to show."""
    occurrences = problem.cells.occurrences()
    seen = np.flatnonzero(problem.cells.nodes != ABSENT)
    ranked = seen[np.argsort(-occurrences[seen], kind="stable")]
    counts = occurrences[ranked]
    # In a small text, the commonest few count as frequent.
    least = int(np.clip(counts[:_EXAMPLES][-1], RARE_COUNT + 1, FREQUENT_COUNT))
    kinds = {
        "rare": (f"seen 1-{RARE_COUNT} times", ranked[counts <= RARE_COUNT]),
        "frequent": (f"seen {least}+ times", ranked[counts >= least]),
    }
    chosen = {}
    for kind, (description, cells) in kinds.items():
        if len(cells := evenly_spaced(cells, _SAMPLED)):
            chosen[kind] = description, cells, evenly_spaced(np.arange(len(cells)), _EXAMPLES)
    return chosen
