"""Fits leave the saddle on which hidden components are alike, or say that they have not."""

import numpy as np
import pytest

import mixgram
from mixgram.inference.trace import ALIKE, Trace
from mixgram.models.core.relabelling import relabelled
from mixgram.runtime.errors import InputError, InputWarning

CYCLE = np.roll(np.eye(3), 1, axis=1)
OVERLAPPING = np.array([[4, 3, 2, 1], [1, 2, 3, 4]]) / 10
CHAINS = {
    "sticky": (0.9 * np.eye(2) + 0.05, np.kron(np.eye(2), np.full(4, 0.25))),
    "alternating": (0.95 - 0.9 * np.eye(2), np.kron(np.eye(2), np.full(4, 0.25))),
    "overlapping": (0.94 * np.eye(2) + 0.03, OVERLAPPING),
    "cyclic": (0.85 * CYCLE + 0.05, np.kron(0.7 * np.eye(3) + 0.1, [0.5, 0.5])),
    "six states": (0.88 * np.eye(6) + 0.02, np.kron(0.88 * np.eye(6) + 0.02, [0.5, 0.5])),
}


def rolls(moves, emissions, length, steps=2000):
    """Records of one symbol each, and their log likelihood under the HMM that made them."""
    rng = np.random.default_rng(0)
    records, log_likelihood = [], 0.0
    for t in range(steps):
        if t % length == 0:
            chances = belief = np.full(len(moves), 1 / len(moves))
        state = rng.choice(len(moves), p=chances)
        symbol = rng.choice(emissions.shape[1], p=emissions[state])
        records.append({"sequence": t // length, "text": f"s{symbol}"})
        joint = belief * emissions[:, symbol]
        log_likelihood += np.log(joint.sum())
        chances, belief = moves[state], joint / joint.sum() @ moves
    return records, log_likelihood


def taking_turns(topics, sentences=600, words=20):
    """Sentences whose vocabulary changes at each one, and the number of each one's."""
    rng = np.random.default_rng(0)
    truth = np.arange(sentences) % topics
    return [" ".join(f"t{k}w{w}" for w in rng.integers(words, size=8)) for k in truth], truth


def agreement(shares, truth):
    return np.mean(relabelled(shares.argmax(axis=1), truth, shares.shape[1]) == truth)


@pytest.mark.parametrize(("seed", "length"), [(0, 2000), (1, 10)])
@pytest.mark.parametrize("kind", CHAINS)
def test_an_unlabelled_hmm_reaches_the_planted_likelihood(kind, seed, length):
    records, planted = rolls(*CHAINS[kind], length)
    fitted = mixgram.fit(mixgram.SituationHMM(states=len(CHAINS[kind][0])), records, seed=seed)
    problem = fitted.problem
    assert problem.expect_all(problem.log_means(fitted.concentrations))[1] > planted


@pytest.mark.parametrize("engine", ["em", "vb", "svi", "mcmc"])
def test_every_engine_tells_two_dice_apart(engine):
    records, _ = rolls(*CHAINS["sticky"], 50, steps=1000)
    options = {"draws": 20, "warmup": 5} if engine == "mcmc" else {}
    fitted = mixgram.fit(mixgram.SituationHMM(states=2), records, engine, **options)
    assert np.diag(fitted.parameters["transitions"].reshape(3, 2)) == pytest.approx(0.95, abs=0.03)
    assert fitted.converged or engine == "mcmc"


def test_one_labelled_state_keeps_its_name_and_the_other_is_found():
    records, _ = rolls(*CHAINS["sticky"], 50, steps=1000)
    for record in records[:100]:
        record["situation"] = "low" if record["text"] < "s4" else None
    decoded = mixgram.train_situations(records, states=2, topics=0).decode(records)
    assert np.mean([(d.situation == "low") == (d.text < "s4") for d in decoded]) > 0.99


@pytest.mark.parametrize(
    ("topics", "order", "words"), [(2, 3, 20), (2, 3, 300), (2, 1, 20), (3, 3, 20), (6, 2, 20)]
)
def test_topics_that_change_at_every_sentence_are_found(topics, order, words):
    text, truth = taking_turns(topics, words=words)
    fitted = mixgram.fit(mixgram.TopicMixture(order=order, topics=topics), text)
    shares = fitted.problem.responsibilities(fitted.concentrations, fitted.estimate)
    assert agreement(shares, truth) == 1
    assert fitted.converged


@pytest.mark.parametrize("engine", ["em", "vb"])
@pytest.mark.parametrize("topics", [2, 6])
def test_plsa_leaves_its_saddle(engine, topics):
    text, truth = taking_turns(topics, 3000)
    fitted = mixgram.fit(mixgram.Plsa(topics), [{"text": line} for line in text], engine)
    assert agreement(fitted.parameters["mixtures"].reshape(-1, topics), truth) == 1


@pytest.mark.parametrize(
    ("gains", "has_settled"),
    [([1e-7], False), ([1, 1e-7], False), ([1e-7, 2e-7], False), ([2e-7, 1e-7], True), ([0], True)],
)
def test_small_gains_are_convergence_only_if_they_shrink(gains, has_settled):
    trace = Trace(1, objectives=np.cumsum([-2, *gains]).tolist())
    assert trace.settled(1e-5) == has_settled


@pytest.mark.parametrize("engine", ["em", "vb", "svi"])
def test_a_fit_that_is_held_on_the_saddle_says_so(engine):
    problem = mixgram.prepare(mixgram.SituationHMM(states=2), rolls(*CHAINS["sticky"], 20, 400)[0])
    problem.start = problem.expect_all(problem.flat_logs())[0]
    fitted = mixgram.fit(problem, engine=engine, iterations=5)
    assert (fitted.converged, fitted.stop_reason) == (False, ALIKE)
    with pytest.warns(InputWarning, match="has not converged"):
        fitted.predictor()


def test_slips_in_a_call_are_shown_the_call_that_was_meant():
    model, (text, _) = mixgram.TopicMixture(order=1, topics=2), taking_turns(2, 20)
    problem = mixgram.prepare(model, text)
    slips = {
        r"fit\(problem, engine='em'\)": lambda: mixgram.fit(problem, "em"),
        r"fit\(model, data\) to fit this": lambda: mixgram.fit(problem, text[1:]),
        r"fit\(model, data, engine='em'\)": lambda: mixgram.fit(model, "em"),
        r"fit\(model, data, engine='vb'\)": lambda: mixgram.fit(model, "vb", text),
        "already prepared": lambda: mixgram.prepare(problem, text),
        r"TopicMixture\(\), with": lambda: mixgram.fit(mixgram.TopicMixture, text),
    }
    for message, call in slips.items():
        with pytest.raises(InputError, match=message):
            call()
    for own in (text, list(text), iter(text), mixgram.read_corpus(text)):
        assert mixgram.fit(problem, own, "em").engine == "em"
