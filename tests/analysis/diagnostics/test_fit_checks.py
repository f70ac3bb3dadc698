from dataclasses import replace

import known_mixtures as known
import numpy as np
import pytest

import mixgram
from mixgram.analysis.diagnostics.diagnosis import diagnose
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.analysis.diagnostics.psis import leave_one_out, pareto_k
from mixgram.inference.variables import Variable, matched

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def found(checks):
    return {check.name: check for check in getattr(checks, "checks", checks)}


def warned(checks):
    return {name for name, check in found(checks).items() if check.warns}


def topics(count, planted_count=3, sentences=300):
    model = mixgram.TopicMixture(order=1, topics=count)
    return mixgram.prepare(model, known.sentences(sentences, planted_count))


@pytest.fixture(scope="module")
def problem():
    return topics(3)


@pytest.fixture(scope="module")
def sampled(problem):
    return mixgram.fit(problem, engine="mcmc")


@pytest.mark.parametrize("engine", ["em", "vb"])
def test_a_healthy_fit_gets_no_warning(problem, engine):
    diagnosis = diagnose(mixgram.fit(problem, engine=engine))
    assert not diagnosis.warnings
    assert [c.status for c in diagnosis.checks if c.name == "R-hat"] == ["skipped"] * (
        engine == "vb"
    )
    assert {"convergence", "restarts", "duplicate components"} <= found(diagnosis).keys()


def test_chains_whose_labels_are_merely_swapped_get_no_warning(sampled):
    record = sampled.record()
    assert not warned(check_fit(record))
    for variable in record["draws"].values():
        for chain in (1, 2):
            variable["values"][chain] = np.roll(variable["values"][chain], chain, axis=-1)
    assert np.ptp(record["draws"]["frequent"]["values"].mean(axis=1), axis=0).max() > 0.05
    checks = found(check_fit(record))
    assert not warned(checks.values())
    assert checks["R-hat"].figures == found(diagnose(sampled))["R-hat"].figures


def test_both_axes_of_a_transition_matrix_are_relabelled():
    rng, order = np.random.default_rng(0), [2, 0, 1]
    words, moves = rng.dirichlet(np.ones(5), 3).T, rng.dirichlet(np.ones(3), 3)
    chains = {
        "words": (("word", "state"), [words, words[:, order]]),
        "moves": (("state", "next_state"), [moves, moves[np.ix_(order, order)]]),
    }
    variables = {n: Variable(axes, [], np.array(v)[:, None]) for n, (axes, v) in chains.items()}
    assert np.array_equal(matched(variables, variables)["moves"].values[1, 0], moves)


def test_chains_stuck_in_different_modes_are_flagged():
    """Two topics for four planted ones: each chain merges them in its own way, and stays there."""
    model, text = mixgram.TopicMixture(order=1, topics=2), known.sentences(300, 4, length=30)
    problem, fits = mixgram.prepare(model, text), []
    for seed in range(6):  # the model's own start would find one mode for them all
        problem.first_responsibilities = np.random.default_rng(seed).dirichlet([1, 1], 300)
        fits.append(mixgram.fit(problem, engine="mcmc", seed=seed, chains=1, draws=100))
    states = np.concatenate([fit.outcome.states for fit in fits])
    log_joints = np.concatenate([fit.outcome.sample_stats["lp"] for fit in fits])
    fits[0].problem.pool(states)
    outcome = fits[0].outcome._replace(states=states, sample_stats={"lp": log_joints})
    assert outcome.trace.mixing is None  # as in a file of the first release
    check = found(diagnose(replace(fits[0], outcome=outcome)))["R-hat"]
    assert check.warns
    assert "different modes" in check.advice


def test_short_single_and_diverging_chains_are_named(problem, sampled):
    assert warned(diagnose(mixgram.fit(problem, engine="mcmc", draws=2))) == {
        "effective sample size"
    }
    assert (
        found(diagnose(mixgram.fit(problem, engine="mcmc", chains=1)))["R-hat"].status == "skipped"
    )
    record = sampled.record()
    record["sample_stats"]["diverging"] = diverging = np.zeros((4, 200), bool)
    assert not warned(check_fit(record))
    diverging[2, 7] = True
    assert warned(check_fit(record)) == {"divergences"}


@pytest.mark.parametrize("options", [{"iterations": 2}, {"tolerance": 0.1}, {"iterations": 0}])
def test_a_fit_stopped_early_is_flagged(options):
    matrix = known.columns(500, (0.9, 0.1), likeness=0.5)
    check = found(diagnose(mixgram.fit(mixgram.Interpolation(), matrix, "em", **options)))
    assert "stopped early" in check["convergence"].advice


def test_a_too_narrow_guide_is_flagged_by_as_much_as_it_is_narrow():
    matrix = known.columns(1000, (0.6, 0.4), likeness=5)
    fitted = mixgram.fit(mixgram.Interpolation(), matrix, "vb")
    grid = np.linspace(0, 1, 2001)[1:-1]
    logs = np.log(matrix @ [grid, 1 - grid]).sum(axis=0) - np.log(grid * (1 - grid)) / 2
    exact = np.sqrt(np.cov(grid, aweights=np.exp(logs - logs.max()), ddof=0))
    own = fitted.problem.tables["weights"].deviation(fitted.concentrations["weights"])[0]
    check = found(diagnose(fitted))["guide width"]
    assert check.warns
    assert check.figures["ratio"] == pytest.approx(exact / own, rel=0.1)


def test_guides_that_are_right_get_no_warning():
    apart = np.eye(3)[np.arange(300) % 3]  # the labels are as good as seen, so mean-field is exact
    for matrix, engine in [(apart, "vb"), (known.columns(1000), "svi")]:
        checks = found(diagnose(mixgram.fit(mixgram.Interpolation(), matrix, engine)))
        assert not warned(checks.values())
        assert checks["guide width"].figures["ratio"] == pytest.approx(1, abs=0.15)


def test_pareto_k_has_the_right_sign_and_survives_constant_values():
    rng = np.random.default_rng(0)
    assert 0.6 < pareto_k(0.8 * rng.exponential(size=20_000)) < 1
    assert pareto_k(rng.normal(0, 0.1, 2000)) < 0.5
    assert pareto_k(np.zeros(2000)) < 0.5


def test_leave_one_out_matches_a_beta_posterior():
    heads = np.arange(20) < 6
    draws = np.random.default_rng(0).beta(1 + 6, 1 + 14, (2, 4000, 1))
    densities, _ = leave_one_out(np.log(np.where(heads, draws, 1 - draws)))
    assert densities == pytest.approx(np.log(np.where(heads, 6 / 21, 14 / 21)), abs=0.02)


def test_empty_and_duplicate_components_are_named(problem):
    fitted = mixgram.fit(problem)
    prior, tables = problem.tables["tables"].prior, fitted.concentrations["tables"]

    def checks(*columns):
        changed = fitted.concentrations | {"tables": np.column_stack(columns)}
        return found(
            diagnose(replace(fitted, outcome=fitted.outcome._replace(concentrations=changed)))
        )

    counts = np.rint(tables[:, 0] - prior).astype(int)
    half = np.random.default_rng(0).binomial(counts, 0.5)
    twins = checks(prior + half, tables[:, 1], prior + counts - half)
    assert "apart: 1 and 3." in twins["duplicate components"].finding
    empty = checks(tables[:, 0], prior, tables[:, 2])
    assert "almost nothing: 2." in empty["empty components"].finding
    assert not twins["empty components"].warns
    assert not empty["duplicate components"].warns


def test_too_many_topics_leave_some_empty_and_too_few_make_restarts_disagree():
    spare = found(diagnose(mixgram.fit(topics(8, planted_count=1))))
    assert "The data supports 1." in spare["empty components"].advice
    assert "restarts" in warned(diagnose(mixgram.fit(topics(6, planted_count=18), engine="em")))


def test_unused_and_repeated_models_in_an_interpolation_are_named():
    matrix = known.columns(2000, (0.5, 0.5, 0), likeness=0.3)[:, [0, 1, 2, 0]]
    checks = found(diagnose(mixgram.fit(mixgram.Interpolation(names=list("abcd")), matrix, "em")))
    assert "almost nothing: c." in checks["empty components"].finding
    assert "apart: a and d." in checks["duplicate components"].finding
