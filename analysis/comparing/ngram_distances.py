"""How far EM's estimates of n-gram probabilities lie from a variational posterior.

A Dirichlet's cells need no draws, so thousands can be measured where draws would allow forty.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, betaincinv

from mixgram.analysis.comparing.distances import EXAMPLES, TAILS, ZERO, Distance, Example
from mixgram.data.index import ABSENT
from mixgram.models.core.relabelling import best_permutation
from mixgram.models.topics.excerpt import RARE_COUNT
from mixgram.models.topics.problem import TopicProblem
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced

FREQUENT_COUNT = 100
_SAMPLED = 5000


class CellSample(NamedTuple):
    """The cells of a topic mixture's table for some n-grams. The arrays are [n-gram, topic].

    Attributes:
        seen: How often these n-grams occur, in words.
        examples: A few of them spelled out, by their row in the arrays.
        counts: The concentrations without the prior.
        means: The probability of the n-gram's last word, given its history.
        totals: The summed concentration of all the words after that history.
    """

    seen: str
    examples: dict[int, str]
    counts: Floats
    means: Floats
    totals: Floats


class NgramSummary(NamedTuple):
    """What is kept of a topic mixture's table, which can take gigabytes.

    Attributes:
        samples: Cells of "rare" and of "frequent" n-grams.
        names: The names of the topics.
        assignments: Each training sentence's likeliest topic, by which two fits are aligned.
    """

    samples: dict[str, CellSample]
    names: tuple[str, ...]
    assignments: Ints

    @classmethod
    def of(cls, problem: TopicProblem, concentration: Floats, assignments: Ints) -> Self:
        """Summarise a fitted table of concentrations, which is [cell, topic]."""
        cells = problem.cells
        table = problem.tables["tables"]
        all_totals = table.totals(concentration)
        samples = {}
        for kind, (seen, chosen, shown) in _choose(problem).items():
            kept = concentration[chosen]
            totals = all_totals[table.rows[chosen]]
            examples = {int(position): cells.name(chosen[position]) for position in shown}
            counts = kept - table.prior[chosen, None]
            samples[kind] = CellSample(seen, examples, counts, kept / totals, totals)
        return cls(samples, problem.names, assignments)

    def distances(self, names: tuple[str, str], point: "NgramSummary") -> Iterator[Distance]:
        """Yield a point estimate's distance from this posterior, for each sample of n-grams.

        Both must be fits of the same text, order and number of topics. `names` are those of the
        posterior's fit and of the point's.
        """
        topics = len(self.names)
        shared = np.bincount(self.assignments * topics + point.assignments, minlength=topics**2)
        matched = best_permutation(shared.reshape(topics, topics))
        for kind, sample in self.samples.items():
            everywhere = point.samples[kind].means[:, matched]
            everywhere[everywhere < ZERO] = 0
            home = np.arange(len(everywhere)), sample.counts.argmax(axis=1)
            mean = sample.means[home]
            total = sample.totals[home]
            estimate = everywhere[home]
            rest = np.maximum(1 - mean, ZERO)
            a, b = mean * total, rest * total  # one cell of a Dirichlet is a Beta
            quantile = betainc(a, b, estimate.clip(0, 1))
            with np.errstate(divide="ignore"):
                log_ratios = np.log(estimate / mean)
            examples = []
            for i, ngram in sample.examples.items():
                values = np.array([mean[i], *betaincinv(a[i], b[i], TAILS), estimate[i]])
                examples.append(Example(f"{ngram}, {self.names[home[1][i]]}", *values.tolist()))
            away = np.abs(estimate - mean) / np.sqrt(mean * rest / (total + 1))
            yield Distance(
                *names,
                kind=kind,
                described=f"{kind} n-grams, {sample.seen}",
                parameters=len(mean),
                standard_deviations=float(np.median(away)),
                log_ratio=float(np.median(log_ratios)),
                inside_interval=float(np.mean((TAILS[0] <= quantile) & (quantile <= TAILS[1]))),
                zeros=float(np.mean(everywhere == 0)),
                examples=examples,
            )


def _choose(problem: TopicProblem) -> dict[str, tuple[str, Ints, Ints]]:
    """Pick evenly spaced cells of the rare n-grams and of the frequent ones.

    Returns for each kind that the text has: its description, its cells, and the positions among
    those of the examples to show.
    """
    occurrences = problem.cells.occurrences()
    seen = np.flatnonzero(problem.cells.nodes != ABSENT)
    ranked = seen[np.argsort(-occurrences[seen], kind="stable")]
    counts = occurrences[ranked]
    # In a small text, the commonest few count as frequent.
    least = int(np.clip(counts[:EXAMPLES][-1], RARE_COUNT + 1, FREQUENT_COUNT))
    kinds = {
        "rare": (f"seen 1-{RARE_COUNT} times", ranked[counts <= RARE_COUNT]),
        "frequent": (f"seen {least}+ times", ranked[counts >= least]),
    }
    chosen = {}
    for kind, (description, cells) in kinds.items():
        if len(cells := cells[evenly_spaced(len(cells), _SAMPLED)]):
            chosen[kind] = description, cells, evenly_spaced(len(cells), EXAMPLES)
    return chosen
