"""The evidence of every model, against sums over all labels and against grids."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp

import mixgram
from mixgram.models.hierarchical.hyperparameters import GroupDensity, conjugate_sites
from mixgram.runtime.errors import InputError
from mixgram.runtime.threads import thread_limit
from tests.support import known_mixtures, planted, seatings, talks

PAIRS = [(word, word.upper()) for word in ("aab", "aaaa", "bbb", "abb", "bbbba", "aa", "ab")]


def assert_agrees(problem, truth, tolerance=0.1):
    found = mixgram.evidence(problem, tolerance=tolerance)
    assert found.trusted
    assert found.standard_error <= tolerance
    assert abs(found.value - truth) <= 3 * found.standard_error
    assert found.lower <= truth <= found.upper


def summed(problem, states):
    joints = (problem.update(problem.counts_of(np.array(s)), "posterior") for s in states)
    return logsumexp([problem.log_marginal(a) for a in joints])


@pytest.mark.parametrize(("order", "topics"), [(1, 1), (1, 3), (2, 2)])
def test_a_topic_mixture_against_every_labelling(order, topics):
    problem = mixgram.prepare(mixgram.TopicMixture(order, topics, strength=2), planted.TINY)
    labellings = itertools.product(range(topics), repeat=len(planted.TINY))
    assert_agrees(problem, logsumexp([planted.log_joint(problem, z) for z in labellings]))


def test_given_labels_count_as_data():
    """With seven topics, which are too many to be scored one at a time."""
    lines, labels = (planted.TINY * 2)[:10], [*"tuvwxyz", None, None, None]
    text = [{"text": line, "label": label} for line, label in zip(lines, labels, strict=True)]
    with pytest.warns(UserWarning, match="no label"):
        problem = mixgram.prepare(mixgram.TopicMixture(1, "labels", strength=2), text)
    labellings = ((*range(7), *rest) for rest in itertools.product(range(7), repeat=3))
    assert_agrees(problem, logsumexp([planted.log_joint(problem, z) for z in labellings]))


def test_latent_classes_against_every_labelling():
    problem = mixgram.prepare(mixgram.LatentClasses(2), PAIRS)
    labellings = itertools.product(range(2), repeat=problem.units)
    assert_agrees(problem, logsumexp([planted.log_joint(problem, z) for z in labellings]))


def test_plsa_against_every_labelling():
    problem = mixgram.prepare(mixgram.Plsa(2), mixgram.read_corpus(["a a b", "c c", "a b c"]))
    assert_agrees(problem, summed(problem, itertools.product(range(2), repeat=8)))


@pytest.mark.parametrize("known", [{}, {0: 0, 4: 1}])
def test_an_hmm_against_every_path(known):
    data = [dict(record) for record in talks.two_states(1, 8, words=2)]
    for step, record in enumerate(data):
        record["speaker"] = "AABABBBA"[step]
        record["situation"] = "xy"[known[step]] if step in known else None
    problem = mixgram.prepare(mixgram.SituationHMM(states=2), data)
    paths = itertools.product(*([known[step]] if step in known else [0, 1] for step in range(8)))
    assert_agrees(problem, summed(problem, (2 * np.array([2, *p[:-1]]) + p for p in paths)))


@pytest.mark.filterwarnings("ignore:.*has no situations")
def test_an_hmm_with_rules_against_every_path():
    said = [{"text": text} for text in ("ball low", "strike one", "ball high")]
    problem = mixgram.prepare(mixgram.SituationHMM("baseball"), said)
    rules, paths = problem.rules, [[]]
    for _ in said:
        ends = (rules.targets[path[-1]] if path else rules.start for path in paths)
        paths = [
            [*path, move]
            for path, end in zip(paths, ends, strict=True)
            for move in np.flatnonzero(rules.sources == end)
        ]
    assert_agrees(problem, summed(problem, paths), 0.2)


@pytest.mark.parametrize("weights", [(0.5, 0.3, 0.2), (0.8, 0.2, 0.0)])
def test_interpolation_against_a_grid(weights):
    p = known_mixtures.columns(300, weights, likeness=0.5)
    # Under Dirichlet(1/2) the weights' square roots are uniform on a sphere.
    height, angle = np.meshgrid(*[(np.arange(150) + 0.5) / 150] * 2)
    across = (1 - height**2) * np.sin(angle * np.pi / 2) ** 2
    grid = np.reshape([height**2, across, 1 - height**2 - across], (3, -1))
    truth = logsumexp(np.log(p @ grid).sum(axis=0)) - np.log(grid.shape[1])
    assert_agrees(mixgram.prepare(mixgram.Interpolation(), p), truth)


@pytest.mark.filterwarnings("ignore:.*fixed discounts")
def test_adaptation_against_a_grid():
    background = mixgram.train(known_mixtures.sentences(100), order=2)
    problem = mixgram.prepare(mixgram.Adaptation(background), known_mixtures.sentences(20, world=1))
    axis, prior = np.linspace(-10, 10, 61), problem.tables["strength"]
    grid = np.array(list(itertools.product(axis, axis)))
    joints = stats.norm(prior.location, prior.scale).logpdf(grid).sum(axis=1)
    joints += [problem.urns.log_probabilities(*np.exp(logs)).sum() for logs in grid]
    assert_agrees(problem, logsumexp(joints) + 2 * np.log(axis[1] - axis[0]), 0.05)


@pytest.mark.parametrize("classes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_dirichlet_mixture_against_every_labelling_and_a_grid(classes):
    problem = mixgram.prepare(mixgram.DirichletMixture(classes, strength=2), PAIRS)
    prior, draws = problem.tables["alpha"], problem.draws
    cells = len(prior.location)
    uses = np.add.reduceat(np.eye(cells)[draws.cells.slots], draws.offsets[:-1])
    alpha = np.exp(prior.location + stats.norm.ppf(stats.qmc.Sobol(cells, seed=0).random(1 << 13)))
    totals = alpha.sum(axis=1)
    polya = (gammaln(alpha + uses[:, None]) - gammaln(alpha)).sum(axis=2)
    polya -= gammaln(totals + uses.sum(axis=1)[:, None]) - gammaln(totals)
    terms = []
    for z in itertools.product(range(classes), repeat=len(uses)):
        members = np.eye(classes)[list(z)].T
        labels = gammaln(1 + members.sum(axis=1)).sum() - gammaln(classes + len(z))
        terms.append(labels + (logsumexp(members @ polya, axis=1) - np.log(len(alpha))).sum())
    assert_agrees(problem, logsumexp(terms), 0.2)


@pytest.mark.parametrize(
    ("sentences", "order", "topics"),
    [
        (("a", "a"), 2, 2),
        pytest.param(("a a", "a a"), 3, 1, marks=pytest.mark.slow),
        pytest.param(("a a", "a"), 1, 2, marks=pytest.mark.slow),
    ],
)
def test_the_hierarchical_mixture_against_every_seating_and_a_grid(sentences, order, topics):
    problem, _, found = seatings.enumerated(sentences, order, topics)
    priors, terms = problem.priors, []
    axes = np.linspace(-9, 9, 37), np.linspace(-12, 12, 49)
    grid = np.array(list(itertools.product(*axes)))
    for text, _ in found:
        seated = seatings.seated_of(text, problem)
        term = seated.constant
        for group in range(len(priors.discounts)):
            term += logsumexp(GroupDensity(seated, priors, group)(grid)) + 2 * np.log(0.5)
        for prior, a in conjugate_sites(seated, priors).values():
            term += (betaln(*a.T) - betaln(*prior.T)).sum()
        terms.append(term)
    assert_agrees(problem, logsumexp(terms), 0.15)


def test_hasty_runs_say_that_they_cannot_be_trusted():
    problem = mixgram.prepare(mixgram.TopicMixture(1, 3), known_mixtures.sentences(100))
    hasty, careful = mixgram.evidence(problem, steps=4), mixgram.evidence(problem, tolerance=0.5)
    assert not hasty.trusted
    assert "cannot be trusted" in hasty.warning in repr(hasty)
    assert careful.trusted
    assert not careful.warning
    assert hasty.lower < careful.value < hasty.upper


def test_a_model_its_problem_and_its_fit_have_one_evidence_on_any_threads():
    model = mixgram.TopicMixture(2, 2)
    fitted = mixgram.fit(model, planted.TINY)
    with thread_limit(1):
        found = mixgram.evidence(model, planted.TINY, steps=8)
    with thread_limit(3):
        assert mixgram.evidence(fitted, steps=8) == found
    assert mixgram.evidence(fitted.problem, steps=8) == found
    assert mixgram.evidence(fitted, steps=8, seed=1) != found
    assert "same order" in found.note


@pytest.mark.parametrize(
    ("options", "message"),
    [({"steps": 0}, "steps"), ({"tolerance": 0}, "tolerance"), ({"data": None}, "then its data")],
)
def test_a_bad_call_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        mixgram.evidence(mixgram.TopicMixture(1, 2), **{"data": planted.TINY} | options)


def test_a_fit_of_another_program_is_refused():
    fitted = mixgram.fit(mixgram.TopicMixture(1, 2), planted.TINY)
    with pytest.raises(InputError, match="own program"):
        mixgram.evidence(replace(fitted, settings=fitted.settings | {"program": "mine"}))


def test_uneven_weights_of_topics_against_every_labelling():
    model = mixgram.TopicMixture(1, 3, strength=2, weight_prior=[4.0, 1.0, 0.2])
    problem = mixgram.prepare(model, planted.TINY)
    assert problem.symmetry is None
    assert_agrees(problem, summed(problem, itertools.product(range(3), repeat=len(planted.TINY))))


@pytest.mark.slow
def test_uneven_mixtures_of_plsa_against_every_labelling():
    text = mixgram.read_corpus(["a a b", "c c", "a b c"])
    problem = mixgram.prepare(mixgram.Plsa(2, mixture_prior=[3.0, 0.3]), text)
    assert problem.symmetry is None
    assert_agrees(problem, summed(problem, itertools.product(range(2), repeat=8)))


@pytest.mark.slow
def test_uneven_transitions_against_every_path():
    model = mixgram.SituationHMM(states=2, transition_prior=[[6.0, 0.5], [1.0, 0.3]])
    problem = mixgram.prepare(model, talks.two_states(1, 8, words=2))
    assert problem.symmetry is None
    paths = itertools.product(range(2), repeat=8)
    assert_agrees(problem, summed(problem, (2 * np.array([2, *p[:-1]]) + p for p in paths)))


@pytest.mark.slow
@pytest.mark.parametrize("prior", [(1.0, 3.0), (0.5, 40.0)])
def test_uneven_weights_count_both_namings_of_two_distinct_topics(prior):
    """The labels are certain but for their names, between which no sweep can move."""
    text = ["a b a b a a b b a b"] * 12 + ["c d d c c d c d d c"] * 6
    problem = mixgram.prepare(mixgram.TopicMixture(1, 2, strength=2, weight_prior=prior), text)
    labels = np.repeat([0, 1], [12, 6])
    found = mixgram.evidence(problem, steps=400)
    assert found.trusted
    assert abs(found.value - summed(problem, [labels, 1 - labels])) <= 3 * found.standard_error
