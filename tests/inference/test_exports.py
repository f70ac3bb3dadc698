"""A fit's labelled parameters, and its export: chosen cells, the prior and predictive groups."""

import pickle
from functools import cache

import names
import news
import numpy as np
import pytest
import talks
import variants
from scipy import stats

import mixgram
from mixgram import InputError
from mixgram.inference.posterior import import_arviz

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
GROUPS = "prior", "prior_predictive", "posterior_predictive", "observed_data"
NEWS, TALK, PAIRS = news.documents(20), talks.two_states(4, 30), names.pairs(0, 80)
MATRIX = np.random.default_rng(0).dirichlet([1, 2, 3], 150)
#: Each family's model and data, and a cell to ask for.
FAMILIES = {
    "topics": (lambda: mixgram.TopicMixture(2, 2), NEWS, "<s> the"),
    "hierarchical": (lambda: mixgram.HierarchicalMixture(2, 2, starts=2), NEWS, "<s> the"),
    "pitman-yor": (lambda: mixgram.HierarchicalMixture(3, 1), NEWS, "<s> the"),
    "interpolation": (mixgram.Interpolation, MATRIX, None),
    "adaptation": (lambda: mixgram.Adaptation(news.model("kneser-ney")), NEWS[:8], None),
    "situations": (lambda: mixgram.SituationHMM(states=2), TALK, "a"),
    "rules": (lambda: mixgram.SituationHMM("baseball"), TALK[:20], "a"),
    "ngram-hmm": (lambda: mixgram.NgramHMM(states=2, order=2), TALK, "a b"),
    "plsa": (lambda: mixgram.Plsa(2), TALK, "a"),
    "lst": (lambda: mixgram.LatentClasses(2), PAIRS, ...),
    "dm-lst": (lambda: mixgram.DirichletMixture(2), PAIRS, ...),
}
NOT_CONJUGATE = "adaptation", "dm-lst"
QUICK = "topics", "hierarchical", "interpolation", "situations"


@cache
def fitted(family, engine):
    model, data, _ = FAMILIES[family]
    options = {"chains": 2, "warmup": 10, "draws": 15} if engine == "mcmc" else {"iterations": 20}
    if family in NOT_CONJUGATE and engine != "em":
        engine, options = "svi", {"iterations": 3}
    return mixgram.fit(model(), data, engine, **options)


def cell_of(family):
    cell = FAMILIES[family][2]
    if cell is ...:
        labels = fitted(family, "em").parameters.labels("tables" if family == "lst" else "alpha")
        return next(label for label in next(iter(labels.values())) if "/" in label[1:-2])
    return cell


def each_fit(*engines):
    cases = (
        pytest.param(f, e, marks=() if f in QUICK and e == "vb" else pytest.mark.slow)
        for f in FAMILIES
        for e in engines
    )
    return pytest.mark.parametrize(("family", "engine"), list(cases))


@each_fit("em", "vb", "mcmc")
def test_every_fit_is_labelled_and_simulates_data_like_its_own(family, engine):
    fit = fitted(family, engine)
    for site, values in fit.parameters.items():
        assert type(values) is np.ndarray
        labels = fit.parameters.labels(site).values()
        assert tuple(len(set(each)) for each in labels) == values.shape
        assert np.array_equal(fit.parameters.to_dataframe(site).to_numpy().ravel(), values.ravel())
    assert fit.to_dataframe().index.is_unique
    assert "<table" in fit._repr_html_()
    assert fit.parameters._repr_html_().count("<table") <= len(fit.parameters)
    for cells in dict.fromkeys([None, cell_of(family)]):
        exported = fit.to_arviz(30, cells=cells)
        prior, before, after, observed = (exported[group] for group in GROUPS)
        assert set(prior.data_vars) == set(exported["posterior"].data_vars)
        assert ("cells" in prior) == (cells is not None)
        (name,) = observed.data_vars
        assert before[name].shape == (1, 30, *observed[name].shape)
        totals, total = after[name].sum(observed[name].dims), int(observed[name].sum())
        assert total > 0
        assert abs(totals.mean() - total) < 0.1 * total + 4 * np.sqrt(total)


@each_fit("vb")
def test_arviz_plots_and_saves_the_predictive_groups(family, engine, tmp_path):
    from matplotlib import pyplot

    arviz, exported = import_arviz(), fitted(family, engine).to_arviz(10, 20, cells=cell_of(family))
    plot = getattr(arviz, "plot_ppc", None) or arviz.plot_ppc_rootogram
    plot(exported)
    assert pyplot.gcf().axes[0].has_data()
    pyplot.close("all")
    exported.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    assert all(arviz.from_netcdf(tmp_path / "fit.nc")[group].data_vars for group in GROUPS)


def test_an_asked_cell_has_its_exact_prior_and_posterior_and_its_real_count():
    fit = fitted("topics", "vb")
    exported, table = fit.to_arviz(cells=["<s> the"]), fit.problem.tables["tables"]
    cell = fit.parameters.labels("tables")["cell"].index("<s> the")
    for group, a in (("prior", table.prior), ("posterior", fit.concentrations["tables"][:, 1])):
        truth = stats.beta(a[cell], table.totals(a.copy())[table.rows[cell]] - a[cell])
        drawn = exported[group]["cells"].sel(cell="<s> the")[0, :, 1]
        assert stats.kstest(drawn, truth.cdf).pvalue > 1e-3
    lines = [line.split() for document in NEWS for line in document["text"].split("\n")]
    assert exported["observed_data"]["uses"].values.tolist() == [s[0] == "the" for s in lines]


@pytest.mark.parametrize("family", ["hierarchical", "pitman-yor"])
def test_a_hierarchical_cell_centres_on_what_the_predictor_says(family):
    model, data, _ = FAMILIES[family]
    fit = mixgram.fit(mixgram.HierarchicalMixture(model().order, model().topics, 1), data, "em")
    words = sorted({line.split()[0] for d in data for line in d["text"].split("\n")})
    posterior = fit.to_arviz(units=0, cells=[f"<s> {word}" for word in words])["posterior"]
    drawn = (posterior["cells"] * posterior.get("weights", 1)).sum(["chain", "draw", "topic"])
    start = fit.predictor().start()
    assert drawn.values == pytest.approx([10 ** start.advance(w).score for w in words], rel=5e-3)


def test_the_pitman_yor_prior_has_its_known_mean_and_variance():
    held = {"discount_prior": (3e7, 7e7), "strength_prior": (2e8, 1e8)}
    fit = mixgram.fit(mixgram.HierarchicalMixture(1, 1, **held), ["a b a", "b b a"] * 3)
    drawn = fit.to_arviz(1500, cells="a")["prior"]["cells"].values
    assert drawn.mean() == pytest.approx(1 / 4, abs=0.02)
    assert drawn.var() == pytest.approx(1 / 4 * 3 / 4 * (1 - 0.3) / (1 + 2), rel=0.12)


def test_the_check_shows_a_bursty_word_that_one_topic_cannot_explain():
    text = ["x x x x x x a b", *["a b a b a b a b"] * 3] * 25

    def share_of_wider(topics):
        exported = mixgram.fit(mixgram.TopicMixture(1, topics), text).to_arviz(100, cells="x")
        simulated = exported["posterior_predictive"]["uses"].var("sentence")
        return (simulated > exported["observed_data"]["uses"].var()).mean()

    assert share_of_wider(1) == 0
    assert 0.05 < share_of_wider(2) < 0.95


@pytest.mark.parametrize("model", [mixgram.TopicMixture, mixgram.HierarchicalMixture])
def test_a_history_that_gives_its_topic_away_raises_no_false_alarm(model):
    unlabelled = [{"text": "crude oil\n" * 9}, {"text": "oil paint\n" * 9}] * 5
    exported = mixgram.fit(model(2, 2), unlabelled).to_arviz(30, cells="oil paint")
    assert exported["observed_data"]["uses"].sum() == 45
    assert exported["posterior_predictive"]["uses"].sum("sentence").mean() == pytest.approx(45, 0.2)


def test_labels_name_the_right_cells():
    said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
    talk = [{"text": text, "situation": label} for text, label in said * 20]
    parameters = mixgram.fit(mixgram.SituationHMM(), talk).parameters
    assert parameters.to_dataframe("words").loc["pounds"].idxmax() == "answer"
    moves = parameters.to_dataframe("transitions")["transitions"]
    assert set(moves.nlargest(3).index) == {"greet -> ask", "ask -> answer", "answer -> greet"}
    assert type(pickle.loads(pickle.dumps(parameters))) is dict


@pytest.mark.parametrize(
    ("family", "cells", "message"),
    [
        ("topics", ["the"], "not a 2-gram of the training text"),
        ("topics", ["the unheard"], "not a 2-gram"),
        ("topics", [""], "not a 2-gram"),
        ("hierarchical", ["the the the"], "not a 2-gram"),
        ("situations", ["z"], "has no word 'z'"),
        ("interpolation", ["a"], "all of this model's parameters"),
        ("topics", [3], "must be strings"),
        ("topics", 3, "must be strings"),
    ],
)
def test_a_cell_that_the_model_lacks_is_refused(family, cells, message):
    with pytest.raises(InputError, match=message):
        fitted(family, "vb").to_arviz(cells=cells)


@pytest.mark.slow
def test_a_program_of_ones_own_exports_nothing_of_the_stock_model():
    fit = mixgram.fit(variants.topics()[0], engine="svi", program=variants.document_shares)
    assert not any(hasattr(fit.to_arviz(10), group) for group in GROUPS)
    assert fit.parameters.to_dataframe("tables").columns.name == "topic"
    assert fit.parameters.to_dataframe("shares").shape == fit.parameters["shares"].shape
    assert "shares" in fit.parameters._repr_html_()
