"""Every labelling and seating of a few words, from the Pyro program that draws text."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger

import mixgram
from mixgram.inference.pyro_runs import isolated
from mixgram.models.hierarchical.hyperparameters import Histogram, Priors, Seated
from mixgram.models.hierarchical.program import TextData, text_model
from mixgram.models.hierarchical.seating import log_constant


class Branch(Messenger):
    """Takes the given choices, and then the first possible one at each site. Notes the others."""

    def __init__(self, taken, pending):
        super().__init__()
        self.taken, self.pending, self.count = list(taken), pending, 0

    def _pyro_sample(self, site):
        if site["value"] is not None:
            return
        if self.count == len(self.taken):
            support = site["fn"].enumerate_support()
            first, *others = support[site["fn"].log_prob(support).isfinite()]
            self.pending += [[*self.taken, other] for other in others]
            self.taken.append(first)
        site["value"], self.count = self.taken[self.count], self.count + 1


def text_data(problem, documents=None):
    text = problem.text
    sentences = np.split(text.corpus.tokens, text.corpus.sentence_offsets[1:-1])
    return TextData(
        Priors(*map(torch.tensor, problem.priors)),
        torch.tensor(text.sentences.prior),
        text.tree.order,
        text.tree.vocabulary_size,
        documents or [[sentence.tolist() for sentence in sentences]],
    )


def values_for(problem):
    """Hyperparameters that differ everywhere, so that a slip between two of them shows."""
    rng = np.random.default_rng(0)
    return {site: rng.uniform(0.25, 0.75, len(v)) for site, v in problem.first_values().items()}


@cache
def enumerated(sentences, order, topics):
    """The problem, its hyperparameters, and each possible `DrawnText` with its log joint."""
    model = mixgram.HierarchicalMixture(
        order, topics, discount_prior=(2, 3), own_prior=(3, 2), weight_prior=0.7
    )
    problem = mixgram.prepare(model, list(sentences))
    values, found, pending = values_for(problem), [], [[]]
    with isolated(0):
        fixed = poutine.condition(text_model, {site: torch.tensor(v) for site, v in values.items()})
        data = text_data(problem)
        while pending:
            trace = poutine.trace(Branch(pending.pop(), pending)(fixed)).get_trace(data)
            found.append((trace.nodes["_RETURN"]["value"], float(trace.log_prob_sum())))
    return problem, values, found


def posterior_mean(found, statistic):
    """Of a function from a `DrawnText` to a mapping of numbers."""
    logs = np.array([log_joint for _, log_joint in found])
    means = Counter()
    for (text, _), weight in zip(found, np.exp(logs - np.logaddexp.reduce(logs)), strict=True):
        means.update({key: weight * value for key, value in statistic(text).items()})
    return means


def by_cell(text, what):
    """The "customers" or the "tables" of each column and n-gram."""
    counts = defaultdict(int)
    for (column, history), tables in text.restaurants.items():
        for table in tables:
            counts[column, (*history, table.word)] += (
                len(table.customers) if what == "customers" else 1
            )
    return counts


def as_cells(problem, matrix):
    """One of a `MeanSeating`'s matrices, keyed as `by_cell` keys its counts."""
    index = problem.text.counts.index
    dense = matrix[problem.text.tree.places].toarray()
    return Counter(
        {
            (k, tuple(index.spell(n + 1))): dense[n + 1, k]
            for n, k in np.argwhere(dense[1:]).tolist()
        }
    )


def seated_of(text, problem):
    """The histograms of a `DrawnText`, counted plainly."""
    order, prior = problem.text.tree.order, problem.text.sentences.prior
    customers, tables, sizes, routes = [], [], [], np.zeros((2 * order, 2))
    for (column, history), own in text.restaurants.items():
        group = len(history) + order * (column > 0)
        customers.append((group, sum(len(table.customers) for table in own)))
        tables.append((group, len(own)))
        for table in own:
            sizes.append((group, len(table.customers)))
            routes[group, int(table.went_to_shared)] += 1
    histograms = (Histogram.of(*np.array(p).T, np.ones(len(p))) for p in (customers, tables, sizes))
    drew, columns = np.array(text.drew), np.array(text.columns)
    draws = np.bincount(columns[drew] - 1, minlength=len(prior))
    moves = np.array([drew[1:].sum(), (~drew[1:]).sum()], float)
    constant = log_constant(routes, problem.text.tree.vocabulary_size, draws, prior)
    return Seated(*histograms, routes[order + 1 :], moves, constant)
