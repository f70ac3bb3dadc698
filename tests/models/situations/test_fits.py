"""The HMM and PLSA under every engine, tied to their Pyro programs and to exact posteriors."""

import itertools
from functools import partial

import numpy as np
import pytest
import talks
import ties

import mixgram
from mixgram.models.plsa.model import Plsa
from mixgram.models.situations import program
from mixgram.models.situations.model import SituationHMM


@pytest.fixture(scope="module")
def call_rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "call.toml"
    path.write_text(talks.CALL_RULES)
    return path


@pytest.fixture(params=["hidden", "partly labelled", "seen", "rules"])
def small(request, call_rules):
    if request.param == "rules":
        return mixgram.prepare(SituationHMM(call_rules), talks.calls(2, labelled=0.4))
    share = {"hidden": 0, "partly labelled": 0.4, "seen": 1}[request.param]
    data = talks.two_states(2, 6, share, speakers=bool(share))
    return mixgram.prepare(SituationHMM(states=2), data)


@pytest.mark.filterwarnings("ignore:TraceEnum_ELBO found no sample sites")
def test_the_summed_out_program_and_the_kernels_are_one_model(small):
    ties.check_log_joint(small)
    ties.check_svi(small, "map", iterations=3)
    ties.check_svi(small, "posterior", iterations=3)


def test_a_chain_enumerated_in_the_guide_gives_the_closed_forms_elbo(small):
    summed_out, guide = small.program, partial(program.variational_guide, labels=True)
    small.program = lambda start: summed_out(start)._replace(
        model=program.stepwise_model, variational_guide=guide
    )
    ties.check_elbo(small)


def test_an_edited_program_changes_the_fit(small):
    ties.check_edit(small, "words", factor="utterances")


@pytest.mark.parametrize("engine", ["em", "vb"])
def test_the_objective_never_falls_on_ragged_sequences(call_rules, engine):
    data = talks.calls(12, labelled=0.1)
    for model in (SituationHMM(call_rules), SituationHMM(states=5)):
        gains = np.diff(mixgram.fit(model, data, engine, iterations=25, tolerance=0).objective)
        assert gains.min() > -1e-12
        assert gains.sum() > 0


def test_relabelling_the_states_keeps_the_likelihood():
    fitted = mixgram.fit(SituationHMM(states=3), talks.two_states(speakers=True))
    logs = {name: np.log(values) for name, values in fitted.parameters.items()}
    evidence = [
        fitted.problem.expect_all(x)[1]
        for x in (logs, fitted.problem.symmetry.reordered(logs, np.array([2, 0, 1])))
    ]
    assert evidence[0] == pytest.approx(evidence[1], rel=1e-12)


def test_unused_states_are_reported():
    with pytest.warns(mixgram.InputWarning, match="of the 9 situations explain no words"):
        mixgram.fit(SituationHMM(states=9), talks.two_states(1, 5)).predictor()


def test_nuts_runs_on_a_sequence_of_length_100():
    problem = mixgram.prepare(SituationHMM(word_prior=1.0), talks.two_states(1, 100, labelled=0.1))
    fitted = mixgram.fit(problem, engine="mcmc", sampler="nuts", chains=1, warmup=20, draws=20)
    expected = mixgram.fit(problem).parameters["words"]
    np.testing.assert_allclose(fitted.parameters["words"], expected, atol=0.06)


def test_minibatches_reach_the_same_optimum():
    problem = mixgram.prepare(SituationHMM(states=2), talks.two_states(8, 10))
    found = mixgram.fit(problem, engine="svi", batch_size=2, tolerance=1e-7)
    expected = mixgram.fit(problem, engine="vb", tolerance=1e-7).objective[-1]
    assert found.objective[-1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("labelled", [0, 0.1])
@pytest.mark.parametrize("engine", ["em", "vb", "mcmc"])
def test_the_true_tables_are_found(engine, labelled):
    options = {"chains": 2, "warmup": 10, "draws": 30} if engine == "mcmc" else {}
    data = talks.two_states(10, 150, labelled)
    fitted = mixgram.fit(SituationHMM(states=2), data, engine, **options)
    words = fitted.problem.text.vocabulary.ids(list("abc")) - 1
    np.testing.assert_allclose(fitted.parameters["words"][words].T, talks.WORDS, atol=0.04)
    transitions = fitted.parameters["transitions"].reshape(3, 2)[:2]
    np.testing.assert_allclose(transitions, talks.TRANSITIONS, atol=0.05)


def test_gibbs_matches_the_posterior_summed_over_every_path():
    data = talks.two_states(1, 7, words=2)
    data[0]["situation"], data[4]["situation"] = "x", "y"
    problem = mixgram.prepare(SituationHMM(word_prior=1.0), data)
    weights, paths = [], [p for p in itertools.product([0, 1], repeat=7) if (p[0], p[4]) == (0, 1)]
    for path in paths:
        a = problem.update(problem.counts_of(2 * np.array([2, *path[:-1]]) + path), "posterior")
        weights.append(np.exp(sum(t.log_marginal(a[name]) for name, t in problem.tables.items())))
    steps = itertools.islice(problem.gibbs(np.random.default_rng(0)), 2500)
    found = np.mean([step.state % 2 for step in steps], axis=0)
    np.testing.assert_allclose(found, np.average(paths, 0, weights), atol=0.06)


@pytest.mark.slow
def test_nuts_agrees_with_gibbs_on_a_sequence_of_length_100():
    problem = mixgram.prepare(SituationHMM(states=2, word_prior=1.0), talks.two_states(1, 100))
    nuts = mixgram.fit(problem, engine="mcmc", sampler="nuts", chains=1, warmup=60, draws=100)
    gibbs = mixgram.fit(problem, engine="mcmc", chains=2, draws=200)
    ours, theirs = (
        np.sort(each.draws(units=0).posterior["transitions"][1].diagonal(0, 2, 3).mean((0, 1)))
        for each in (nuts, gibbs)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.04)
    assert nuts.to_arviz().log_likelihood["words"].shape == (1, 100, 1)


def test_spare_states_and_sequences_of_one_leave_sound_tables():
    data = [record | {"sequence": n} for n, record in enumerate(talks.two_states(1, 12))]
    fitted = mixgram.fit(SituationHMM(states=9), data, "em", estimate="ml")
    for name, table in fitted.problem.tables.items():
        np.testing.assert_allclose(table.totals(fitted.parameters[name]), 1)


def test_held_out_probabilities_sum_to_one_over_all_texts():
    texts = [" ".join(pair) for pair in itertools.product(["a", "b", "c", "new"], repeat=2)]
    chain = mixgram.fit(SituationHMM(states=2), talks.two_states())
    split = [{"sequence": text, "text": word} for text in texts for word in text.split()]
    topics = mixgram.fit(Plsa(2), talks.two_states())
    for fitted, data in ((chain, split), (topics, [{"text": text} for text in texts])):
        held = fitted.problem.log_predictive(fitted.concentrations, fitted.estimate, data)
        assert np.exp(held.log_probabilities).sum() == pytest.approx(1)
        assert held.tokens.tolist() == [2] * 16


def test_a_replicate_is_drawn_from_the_given_tables():
    problem = mixgram.prepare(SituationHMM(), talks.two_states(10, 200, labelled=1))
    words = np.array([[0.1, 0.5, 0.2, 0.2], [0.4, 0.1, 0.1, 0.4]]).T
    truth = {"transitions": np.array([0.2, 0.8, 0.6, 0.4, 0.5, 0.5]), "words": words}
    other = problem.replicate({n: np.log(v) for n, v in truth.items()}, np.random.default_rng(0))
    found = mixgram.fit(other, engine="em").parameters
    np.testing.assert_allclose(found["words"], words, atol=0.03)
    np.testing.assert_allclose(found["transitions"][:4], truth["transitions"][:4], atol=0.05)


def plsa(**priors):
    return mixgram.prepare(
        Plsa(2, **priors), [*talks.two_states(1, 10, words=6), {"text": "", "sequence": "s0"}]
    )


def test_plsa_and_its_program_are_one_model():
    ties.check_log_joint(plsa())
    ties.check_elbo(plsa())
    ties.check_svi(plsa(), "map")
    ties.check_svi(plsa(), "posterior")


def test_plsa_by_maximum_likelihood_is_hofmanns_em():
    problem = plsa()
    counts, start = (
        problem.bags.toarray()[:-1],
        mixgram.fit(problem, engine="em", estimate="ml", iterations=0),
    )
    words, mixtures = start.parameters["words"], start.parameters["mixtures"].reshape(-1, 2)[:-1]
    for _ in range(3):
        joint = mixtures[:, None] * words
        shared = counts[..., None] * joint / joint.sum(axis=2, keepdims=True).clip(1e-300)
        words, mixtures = shared.sum(0) / shared.sum((0, 1)), shared.sum(1) / 6
    found = mixgram.fit(problem, engine="em", estimate="ml", iterations=3, tolerance=1e-30)
    np.testing.assert_allclose(found.parameters["words"], words, atol=1e-12)
    np.testing.assert_allclose(found.parameters["mixtures"][:-2], mixtures.ravel())


@pytest.mark.parametrize("engine", ["em", "vb", "mcmc"])
def test_plsa_finds_two_vocabularies(engine):
    rng = np.random.default_rng(0)
    data = [{"text": " ".join(rng.choice(list(w), 8))} for w in ["abc", "xyz"] * 30]
    fitted = mixgram.fit(Plsa(2), data, engine, **({"draws": 20} if engine == "mcmc" else {}))
    first, second, empty = fitted.predictor().mixtures([{"text": t} for t in ("a b c", "x y", "")])
    assert min(first.max(), second.max()) > 0.9 > 0.1 > first @ second
    np.testing.assert_allclose(empty, 0.5)
    assert np.isfinite(fitted.draws(5, 10).log_likelihood[1]).all()


def test_plsas_sampler_keeps_count_of_its_log_joint():
    problem = plsa()
    step = next(itertools.islice(problem.gibbs(np.random.default_rng(0)), 5, None))
    a = problem.update(problem.counts_of(step.state), "posterior")
    expected = sum(table.log_marginal(a[name]) for name, table in problem.tables.items())
    assert step.log_joint == pytest.approx(expected)
