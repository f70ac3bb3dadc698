"""Both topic mixtures and the plain n-gram, in one table."""

import numpy as np
import pytest
from comparison_texts import records

import mixgram
from mixgram.analysis.comparing.findings import render_report

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
QUICK = {
    "em": {},
    "vb": {},
    "svi": {"iterations": 1},
    "mcmc": {"chains": 2, "warmup": 3, "draws": 6},
}
TRAIN, TEST = records(30), records(21, seed=1)


@pytest.fixture(scope="module")
def fits():
    problem = mixgram.prepare(mixgram.HierarchicalMixture(3, 3, starts=2), TRAIN)
    return {name: mixgram.fit(problem, engine=name, **each) for name, each in QUICK.items()} | {
        "dirichlet": mixgram.fit(mixgram.TopicMixture(3, 3), TRAIN),
        "no topics": mixgram.fit(mixgram.HierarchicalMixture(3, 1), TRAIN),
    }


@pytest.fixture(scope="module")
def compared(fits):
    return mixgram.compare(fits, TEST)


@pytest.mark.parametrize("name", [*QUICK, "no topics"])
def test_the_saved_predictor_scores_what_the_table_says(name, fits, compared, tmp_path):
    fits[name].predictor().save(tmp_path / "model")
    (row,) = (row for row in compared.fits if row.name == name)
    scored = mixgram.score(tmp_path / "model", TEST).perplexity
    assert row.posterior_predictive_perplexity == row.perplexity == pytest.approx(scored, rel=1e-9)


def test_the_dirichlet_models_own_figure_comes_before_its_rebuilt_predictors(fits, compared):
    held = fits["dirichlet"].log_predictive(TEST)
    own = np.exp(-held.log_probabilities.sum() / held.tokens.sum())
    rebuilt = mixgram.score(fits["dirichlet"].predictor(), TEST).perplexity
    plain = mixgram.score(mixgram.train(TRAIN), TEST).perplexity
    table = {name: " ".join(cells) for name, cells in compared.sheets["fits"].rows}
    assert list(table) == ["plain kn 3-gram", *fits]
    assert f"{plain:.2f}" in table["plain kn 3-gram"]
    assert f"{own:.2f} {own - plain:+.2f}" in table["dirichlet"]
    assert table["dirichlet"].index(f"{own:.2f}") < table["dirichlet"].index(f"{rebuilt:.2f}")


def test_each_answer_rests_on_the_right_pair(compared):
    rows = {row.name: row for row in compared.fits}
    topics, hierarchy, _, engines, _ = compared.answers
    best = rows[compared.best].perplexity
    assert (topics.outcome, topics.contrasts[0].against) == ("better", "no topics")
    assert [each.difference for each in hierarchy.contrasts] == pytest.approx(
        [
            best - rows["dirichlet"].posterior_predictive_perplexity,
            best - rows["dirichlet"].perplexity,
        ]
    )
    assert [(each.fit, each.against) for each in engines.contrasts] == [
        (engine, "em") for engine in ("vb", "svi", "mcmc")
    ]
    assert f"{rows['mcmc'].seconds / rows['em'].seconds:.1f} times" in engines.detail


def test_the_report_shows_the_topics_of_one_start(compared):
    assert len(compared.topics) == compared.passage.weights.shape[1] == 3
    assert compared.passage.weights.sum(axis=1) == pytest.approx(1)
    page = render_report(compared)
    assert "first of the starts" in page
    assert "corpus-wide" not in page


def test_a_prior_multiplies_only_the_dirichlet_model():
    options = {"order": 1, "topics": 3, "prior": [1, 50], "engines": "em"}
    found = mixgram.compare_engines(TRAIN, TEST, model=["hierarchical", "topics"], **options)
    assert [row.name for row in found.fits[1:]] == [
        "hierarchical-em-map",
        *(f"topics-em-{estimate}-prior{a}" for a in (1, 50) for estimate in ("ml", "map")),
    ]
