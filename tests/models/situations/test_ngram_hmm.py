"""The HMM with n-grams: its program against its kernels, and its fit against its answers."""

import itertools
from collections import Counter

import numpy as np
import pytest
import talks
import torch
from pyro import poutine
from scipy.stats import dirichlet
from seatings import Branch, values_for

import mixgram
from mixgram.data.strings import Strings
from mixgram.inference.pyro_runs import isolated
from mixgram.models.core.language_model import Passage
from mixgram.models.hierarchical import hyperparameters
from mixgram.models.hierarchical.hyperparameters import Priors
from mixgram.models.ngram_hmm.program import TalkData, talk_model

TEST = talks.two_states(2, 4, seed=1)


def enumerated(problem, values):
    """Each path of moves and seating, with its log joint once the transitions are summed out."""
    moves, text = problem.moves, problem.bags.text
    rows = np.split(moves.table.mean(moves.table.prior), moves.table.offsets[1:-1])
    fixed = values | {f"transitions_0_{state}": row for state, row in enumerate(rows)}
    model = poutine.condition(talk_model, {site: torch.tensor(v) for site, v in fixed.items()})
    sizes = problem.settings["order"], len(text.vocabulary), 1
    words = [[*row, 0] for row in text.words.rows()]
    data = TalkData(
        moves.rules, Priors(*map(torch.tensor, problem.priors)), 0.5, *sizes, moves.steps, words
    )
    pending = [[]]
    with isolated(0):
        while pending:
            trace = poutine.trace(Branch(pending.pop(), pending)(model)).get_trace(data)
            path, _ = trace.nodes["_RETURN"]["value"]
            counts = np.split(0.5 + moves.counts_of(np.array(path)), moves.table.offsets[1:-1])
            posterior = sum(
                dirichlet.logpdf(*pair)
                for pair in zip(rows, counts, strict=True)
                if len(pair[0]) > 1
            )
            yield tuple(path), float(trace.log_prob_sum()) - posterior


@pytest.mark.slow
@pytest.mark.parametrize("has_rules", [False, True])
def test_gibbs_visits_paths_as_often_as_the_program_says_and_agrees_on_the_joint(
    has_rules, tmp_path
):
    (rules := tmp_path / "call.toml").write_text(talks.CALL_RULES)
    labels = [None, None, "problem"] if has_rules else ["x", None, None]
    data = [{"text": text, "situation": s} for text, s in zip(["a", "", ""], labels, strict=True)]
    chain = {"rules": rules} if has_rules else {"states": 2}
    problem = mixgram.prepare(mixgram.NgramHMM(**chain, order=1, discount_prior=(2, 3)), data)
    values = values_for(problem)
    paths, logs = zip(*(p for p in enumerated(problem, values) if p[1] > -np.inf), strict=True)
    chances, truth = np.exp(logs - np.logaddexp.reduce(logs)), Counter()
    for path, chance in zip(paths, chances, strict=True):
        truth[path] += chance
    shares, strengths = values["discounts"], values["strengths"]
    jacobian = np.log(shares * (1 - shares)).sum() + np.log(strengths).sum()
    sampler, visits, sweeps = (
        problem.chain(problem.starts[0], np.random.default_rng(0)),
        Counter(),
        12_000,
    )
    for sweep in range(sweeps):
        seated = sampler.sweep(values)
        visits[path := tuple(sampler.moves)] += 1 / sweeps
        if sweep % 200 == 0:
            ours = hyperparameters.log_joint(seated, problem.priors, values) - jacobian
            assert (
                min(abs(ours - log) for p, log in zip(paths, logs, strict=True) if p == path) < 1e-6
            )
    assert len(truth) > 2
    assert max(abs(visits[path] - truth[path]) for path in visits | truth) < 0.025


def probabilities(model):
    return np.array([dict(answer.likeliest)["x"] for answer in model.decode(TEST, top=2)])


def test_the_answers_are_the_sum_over_all_paths_of_what_was_fitted(tmp_path):
    fitted = mixgram.fit(mixgram.NgramHMM(order=2), talks.two_states(4, 20, 1))
    fitted.predictor().save(tmp_path / "hmm.mixgram")
    model = mixgram.load(tmp_path / "hmm.mixgram")
    moves, ngrams = fitted.parameters["transitions"].reshape(3, 2), model.scorer.ngrams

    def chance(text, event):
        memory, total = ngrams.blank(), 1.0
        for word in [*model.vocabulary.ids(text.split()), 0]:
            total *= ngrams.blend(memory, np.eye(2)[event])[word]
            memory = ngrams.read(memory, Passage.of(np.array([word], np.int32)))[1]
        return total

    said = np.array([[chance(record["text"], event) for event in (0, 1)] for record in TEST[:4]])
    paths = np.array(list(itertools.product(range(2), repeat=4)))
    weights = np.array([np.prod(moves[(2, *p[:-1]), p] * said[range(4), p]) for p in paths])
    assert probabilities(model)[:4] == pytest.approx(weights @ (paths == 0) / weights.sum())
    assert model.log_likelihoods(TEST)["s0"] == pytest.approx(np.log(weights.sum()))
    assert fitted.log_predictive(TEST).log_probabilities[0] == pytest.approx(np.log(weights.sum()))


@pytest.mark.parametrize(
    ("kind", "prior"),
    [
        (mixgram.NgramHMM, {"strength_prior": (1e4, 1)}),
        (mixgram.NgramHMM, {"own_prior": (1, 1e4)}),
        (mixgram.NgramHMM, {"transition_prior": 1e4}),
        (mixgram.SituationHMM, {"word_prior": 1e4}),
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["hmm", "best"])
def test_a_prior_shows_in_the_answers(kind, prior, method):
    data = talks.two_states(3, 20, 1)
    usual, other = (mixgram.fit(kind(method=method, **p), data).predictor() for p in ({}, prior))
    assert np.abs(np.log(probabilities(usual) / probabilities(other))).max() > 0.1


@pytest.mark.parametrize(
    "engine", ["em", *(pytest.param(e, marks=pytest.mark.slow) for e in ("mcmc", "svi"))]
)
def test_every_engine_comes_near_vb_on_partly_labelled_text(engine):
    problem = mixgram.prepare(mixgram.NgramHMM(order=1), talks.two_states(6, 50, 0.5))
    options = {"chains": 2, "warmup": 5, "draws": 15} if engine == "mcmc" else {}
    fits = mixgram.fit(problem), mixgram.fit(problem, engine=engine, **options)
    gap = np.abs(np.subtract(*(probabilities(fitted.predictor()) for fitted in fits))).max()
    assert 1e-7 < gap < 0.15
    assert fits[1].parameters["transitions"][:4] == pytest.approx(
        talks.TRANSITIONS.ravel(), abs=0.1
    )
    drawn = fits[1].draws(20, 0).posterior["transitions"][1]
    assert drawn.mean(axis=(0, 1)) == pytest.approx(fits[1].parameters["transitions"], abs=0.15)


def test_unlabelled_text_teaches_the_words_that_no_label_has():
    said = {"x": "tea milk", "y": "rain wind"}
    data = [{"sequence": s, "text": words[:4], "situation": s} for s, words in said.items()] * 8
    more = [{"sequence": n, "text": words} for n, words in enumerate([*said.values()] * 20)]
    model = mixgram.train_situations(data + more, method="hmm", order=1, topics=0)
    answers = model.decode([{"sequence": word, "text": word} for word in ("milk", "wind")])
    assert [(answer.situation, answer.probability > 0.9) for answer in answers] == [
        ("x", True),
        ("y", True),
    ]


def test_hidden_states_are_found_and_numbered_labels_keep_their_names():
    data = talks.two_states(5, 100)
    truth = [record | {"situation": 1 + (record["truth"] == "x")} for record in data]
    hidden = mixgram.train_situations(data, states=2, method="hmm", topics=0)
    with pytest.warns(mixgram.InputWarning, match="states have no names"):
        assert mixgram.evaluate_situations(hidden, truth).accuracy.value > 0.88
    named = mixgram.train_situations(truth, method="hmm", topics=0)
    swapped = [record | {"situation": 3 - record["situation"]} for record in truth]
    assert mixgram.evaluate_situations(named, swapped).accuracy.value < 0.12


def test_the_network_alone_tells_a_phrase_from_its_words():
    rng = np.random.default_rng(0)

    def said(count):
        for label in rng.integers(2, size=count):
            before, after = (" ".join(rng.choice(list("abcdef"), rng.integers(6))) for _ in "ab")
            yield {
                "text": f"{before} {['not out', 'out not'][label]} {after}",
                "situation": int(label),
            }

    model, test = mixgram.fit(mixgram.SituationHMM(), list(said(300))).predictor(), list(said(50))
    words = Strings.of([record["text"].split() for record in test], model.vocabulary)
    assert model.scorer.network.scores(words).argmax(axis=1).tolist() == [
        r["situation"] for r in test
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pairs"}, "Choose from: best, hmm"),
        ({"method": "hmm", "recipe": "paper"}, "its own"),
    ],
)
def test_a_method_that_cannot_be_is_refused(options, message):
    with pytest.raises(mixgram.InputError, match=message):
        mixgram.train_situations(TEST, **options)
