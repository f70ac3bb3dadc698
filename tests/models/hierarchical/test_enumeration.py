"""On a few words, the sum over every labelling and seating is the truth."""

from collections import Counter

import numpy as np
import pytest
import torch
from pyro import poutine
from seatings import as_cells, by_cell, enumerated, posterior_mean, seated_of, text_data

from mixgram.inference.pyro_runs import isolated
from mixgram.models.hierarchical import hyperparameters
from mixgram.models.hierarchical.expected_tables import EXACT, TableLaw, expected_tables
from mixgram.models.hierarchical.hyperparameters import Posterior
from mixgram.models.hierarchical.labels import Labelling
from mixgram.models.hierarchical.predictor import posterior_predictive
from mixgram.models.hierarchical.program import text_model
from mixgram.models.hierarchical.sampler import SeatingChain
from mixgram.models.hierarchical.variational import Approximation, Workspace

CASES = [(("a", "a"), 2, 2), (("a a", "a a"), 3, 1), (("a a", "a"), 1, 2)]
each_case = pytest.mark.parametrize(
    "case", [*CASES, pytest.param((("a a", "a"), 3, 2), marks=pytest.mark.slow)], ids=str
)


def chain_of(problem, values, seed=0):
    text = problem.text
    rng = np.random.default_rng(seed)
    return SeatingChain(text.tree, text.sentences, problem.starts[0], values, rng)


@each_case
def test_both_programs_and_the_closed_form_give_each_seating_one_log_joint(case):
    problem, values, found = enumerated(*case)
    shares = np.concatenate([values[site] for site in ("discounts", "own", "redraw")])
    jacobian = np.log(shares * (1 - shares)).sum() + np.log(values["strengths"]).sum()
    tensors = {site: torch.tensor(value) for site, value in values.items()}
    for text, truth in found[:: 1 + len(found) // 60]:
        seated = seated_of(text, problem)
        program = problem.program(seated, Posterior.at(values))
        with isolated(0):
            trace = poutine.trace(poutine.condition(program.model, tensors)).get_trace(program.data)
        assert float(trace.log_prob_sum()) == pytest.approx(truth)
        assert hyperparameters.log_joint(
            seated, problem.priors, values
        ) - jacobian == pytest.approx(truth)


@each_case
def test_gibbs_visits_labels_and_seatings_as_often_as_it_should(case):
    problem, values, found = enumerated(*case)
    chain, sweeps, labels = chain_of(problem, values), 2000, Counter()
    log_joints = []
    for _ in range(sweeps):
        seated = chain.sweep(values)
        if len(log_joints) < sweeps // 2:
            log_joints.append(hyperparameters.log_joint(seated, problem.priors, values))
        chain.keep(values)
        labels[tuple(chain.columns)] += 1 / sweeps
    seating, _ = chain.finish()
    for what in ("customers", "tables"):
        truth = posterior_mean(found, lambda text, what=what: by_cell(text, what))
        sampled = as_cells(problem, getattr(seating, what))
        assert sampled.keys() == truth.keys()
        assert max(abs(sampled[key] - truth[key]) / max(1, truth[key]) for key in truth) < 0.08
    truth = posterior_mean(found, lambda text: {tuple(text.columns): 1})
    assert max(abs(labels[key] - truth[key]) for key in truth) < 0.04

    def log_joint(text):
        return {"": hyperparameters.log_joint(seated_of(text, problem), problem.priors, values)}

    assert np.mean(log_joints) == pytest.approx(posterior_mean(found, log_joint)[""], abs=0.12)


@each_case
def test_the_variational_tables_are_near_the_exact_means_given_the_labels(case):
    problem, values, found = enumerated(*case)
    labelling = Labelling.without_topics(2)
    if problem.text.names:
        found = [(text, log_joint) for text, log_joint in found if text.columns == [1, 1]]
        labelling = Labelling(np.eye(2)[[0, 0]], np.zeros(2), np.zeros(2), np.ones(2))
    space = Workspace()
    approximation, first = (
        Approximation.first(problem.text.tree, labelling, values, space) for _ in range(2)
    )
    for _ in range(30):
        approximation.reseat(values, space)
    truth = posterior_mean(found, lambda text: by_cell(text, "tables"))

    def error(approximation):
        tables = as_cells(problem, approximation.mean_seating(values).tables)
        return sum(abs(tables[key] - truth[key]) for key in truth) / truth.total()

    assert error(approximation) < min(0.06, error(first) / 2)


@pytest.mark.parametrize(("order", "topics"), [(3, 2), (1, 2), (3, 1)])
def test_the_predictor_of_one_seating_is_the_predictive_rule_under_the_forward_filter(
    order, topics
):
    from seatings import values_for

    import mixgram

    text = ["a b a b", "a b c", "c c a", "b a b", "c"] * 2
    problem = mixgram.prepare(mixgram.HierarchicalMixture(order, topics), text)
    values = values_for(problem)
    chain = chain_of(problem, values)
    chain.sweep(values)
    chain.keep(values)
    seating, shares = chain.finish()
    customers, tables = (as_cells(problem, matrix) for matrix in seating[:2])

    def chance(column, history, word):
        group = len(history) + order * (column > 0)
        d, s = values["discounts"][group], values["strengths"][group]
        base = chance(column, history[1:], word) if history else 1 / 5
        if column:
            own = values["own"][len(history) - 1] if history else 0
            base = own * base + (1 - own) * chance(0, history, word)
        c, t = (
            np.array([n[column, (*history, w)] for w in range(5)], float)
            for n in (customers, tables)
        )
        return (c[word] - d * t[word] + (s + d * t.sum()) * base) / (s + c.sum())

    documents = [{"text": "a b c\nb b a z\nc"}, {"text": "c a b a b"}]
    new = mixgram.read_corpus(documents, like=problem.text.corpus)
    columns, weights = ([1, 2], seating.weights) if topics > 1 else ([0], np.ones(1))
    expected, history = [], (0,)
    for position, word in enumerate(new.tokens.tolist()):
        if position in new.document_offsets:
            belief = weights
        joint = belief * [
            chance(k, history[max(len(history) - order + 1, 0) :], word) for k in columns
        ]
        expected.append(joint.sum())
        belief, history = joint / joint.sum(), (*history, word) if word else (0,)
        if word == 0 and topics > 1:
            belief = (1 - values["redraw"]) * belief + values["redraw"] * weights
    model = posterior_predictive(problem.text, [seating], [shares])
    assert model.probabilities(new) == pytest.approx(expected, rel=2e-3 if topics > 1 else 1e-6)


@pytest.mark.parametrize("customers", [2, 7, EXACT - 1, EXACT + 8, 300])
@pytest.mark.parametrize("pull", [0.02, 0.7, 40.0])
@pytest.mark.parametrize("discount", [0.1, 0.8])
def test_expected_tables_agree_with_stirling_numbers(customers, pull, discount):
    logs = np.array([0.0])  # log S(c, t) pull^t for t = 0, 1, ... c
    for c in range(customers):
        with np.errstate(divide="ignore", invalid="ignore"):
            joined = np.append(logs + np.log((c - discount * np.arange(c + 1)).clip(0)), -np.inf)
            logs = np.logaddexp(joined, np.append(-np.inf, logs + np.log(pull)))
    truth = np.exp(logs - np.logaddexp.reduce(logs)) @ np.arange(customers + 1)
    law = TableLaw.of(np.array([discount]))
    tables = expected_tables(law, 0, discount, customers, pull, 1.0)
    assert tables == pytest.approx(truth, rel=0.01 if customers < EXACT else 0.2)
    sizes, numbers = law.tallied_sizes()
    assert numbers.sum() == pytest.approx(tables, rel=0.01)
    assert (sizes * numbers).sum() == pytest.approx(customers, rel=0.1)


def test_the_text_program_draws_whole_sentences():
    problem, _, _ = enumerated(*CASES[0])
    with isolated(0):
        text = text_model(text_data(problem, [[None, None], [None]]))
    assert [sentence.count(0) for sentence in text.sentences] == [1, 1, 1]
    assert text.drew[0] and text.drew[2]  # noqa: PT018
    seated = [c for (k, _), own in text.restaurants.items() for t in own for c in t.customers if k]
    assert sum(not name.endswith("table") for name in seated) == sum(map(len, text.sentences))
