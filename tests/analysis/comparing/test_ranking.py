import known_mixtures as known
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import mixgram
from mixgram.analysis.comparing.contenders import Scores
from mixgram.analysis.comparing.ranking import stacking_weights
from mixgram.analysis.comparing.verdicts import density_difference
from mixgram.models.core.problem import HeldOut

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def texts(seed, topics=3):
    return (known.sentences(300, topics, seed=part, world=seed) for part in (0, 1))


@pytest.mark.usefixtures("without_predictors")
@pytest.mark.parametrize(("seeds", "least"), [(1, 1), pytest.param(10, 9, marks=pytest.mark.slow)])
def test_the_planted_number_of_topics_is_chosen(seeds, least):
    options = {"order": 1, "topics": [1, 2, 3, 4, 6], "engines": "vb"}
    verdicts = [mixgram.compare_engines(*texts(s), seed=s, **options).verdict for s in range(seeds)]
    assert sum(verdict.topics == 3 for verdict in verdicts) >= least


def test_two_different_models_that_are_equally_good_get_no_winner():
    """Each leans to one of two mirrored components, and the data to neither."""
    answers = []
    for seed in range(10):
        heads = np.random.default_rng(seed).random(2000) < 0.5
        test = np.where(heads[:, None], [0.7, 0.3], [0.3, 0.7])
        fits = {
            name: mixgram.fit(
                mixgram.Interpolation(phi=phi), [[0.7, 0.3], [0.3, 0.7]], "em", estimate="map"
            )
            for name, phi in {"left": [90, 10], "right": [10, 90]}.items()
        }
        answers.append(mixgram.compare(fits, test).answers[-1])
    assert [answer.headline for answer in answers].count("No clear difference.") >= 9


def test_a_better_prior_wins_and_the_verdict_comes_last():
    train, test = known.columns(30, (0.9, 0.1), 0.3), known.columns(2000, (0.9, 0.1), 0.3, 1)
    found = mixgram.compare_engines(
        train, test, model="interpolation", prior=[1, 1000], engines="vb"
    )
    assert found.verdict.winner == "vb-prior1"
    assert str(found).split("\n\n")[-1].startswith("Which fit should you believe? vb-prior1.")
    weights = mixgram.fit(mixgram.Interpolation(phi=1), train).parameters["weights"]
    assert found.fits[0].log_density == pytest.approx(np.log(test @ weights).sum())


def test_errors_respect_documents():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(40), 25)
    tokens = np.ones(1000, int)

    def difference():
        gaps = rng.normal(0, 1, 40)[groups] + rng.normal(0, 1, 1000)
        sides = (Scores("", {0: HeldOut(logs, tokens, groups)}) for logs in (gaps, 0 * gaps))
        return density_difference(*sides)

    values, errors = np.array([difference() for _ in range(400)]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def test_stacking_weights_maximise_the_mixtures_density():
    p = known.columns(500, (0.7, 0.3), likeness=0.5)
    best = minimize_scalar(lambda w: -np.log(p @ [w, 1 - w]).sum(), bounds=(0, 1)).x
    logs = np.vstack([np.log(p) - 2000, [-np.inf, -np.inf]])
    assert stacking_weights(logs) == pytest.approx([best, 1 - best], abs=1e-3)


@pytest.fixture(scope="module")
def interpolated():
    matrix = known.columns(200, (0.6, 0.4), likeness=2)
    found = mixgram.compare_engines(
        matrix, matrix, model="interpolation", engines=["em", "vb", "mcmc"]
    )
    grid = np.linspace(0, 1, 4001)[1:-1]
    likelihoods = matrix @ [grid, 1 - grid]
    posterior = np.exp(np.log(likelihoods / likelihoods.mean(axis=1)[:, None]).sum(axis=0))
    posterior /= np.sqrt(grid * (1 - grid))
    return found, grid, posterior / posterior.sum(), likelihoods


def test_loo_equals_leaving_each_token_out_and_is_unsound_for_a_narrow_guide(interpolated):
    found, _, posterior, likelihoods = interpolated
    loos = {row.name: row.loo for row in found.fits}
    exact = -np.log((posterior / likelihoods).sum(axis=1)).mean()
    assert loos["mcmc"].log_density == pytest.approx(exact, abs=1e-3)
    assert (loos["mcmc"].unsound, loos["em-ml"]) == (None, None)
    assert "draws that fail" in loos["vb"].unsound


def test_widths_and_distances_match_the_exact_posterior(interpolated):
    found, grid, posterior, likelihoods = interpolated
    mean, sd = posterior @ grid, np.sqrt(np.cov(grid, aweights=posterior, ddof=0))
    narrow = found.posteriors["vb"]["posterior"]["weights"].to_numpy()[0, :, 0]
    low, high = np.quantile(narrow, [0.05, 0.95])
    (width,) = found.widths
    assert width.ratio == pytest.approx(narrow.std() / sd, rel=0.1)
    assert width.coverage == pytest.approx(posterior[(low < grid) & (grid < high)].sum(), abs=0.06)
    distance = next(d for d in found.distances if (d.posterior, d.point) == ("mcmc", "em-ml"))
    peak = grid[np.log(likelihoods).sum(axis=0).argmax()]
    assert distance.standard_deviations == pytest.approx(abs(peak - mean) / sd, abs=0.12)
    assert distance.inside_interval == 1
    assert len(found.plug_ins) == 4
