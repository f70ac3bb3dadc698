"""`adapt`. That adapted models sum to one, stream and export is in the battery for every model."""

import news
import numpy as np
import pytest

import mixgram
from mixgram.models.ngram.estimation import estimate_ngram

RECENT, LATER = news.recent_documents(40), news.recent_documents(20, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.fixture
def background():
    return news.model("kneser-ney")


def perplexity(model, text=LATER):
    return mixgram.score(model, text).perplexity


def added_words(adapted, background):
    return adapted.vocabulary.words[len(background.vocabulary) :]


def test_the_default_beats_the_paper_which_beats_the_background(background):
    default, paper = (
        mixgram.adapt(background, RECENT, add_words=0, recipe=name) for name in ("default", "paper")
    )
    assert default.vocabulary == background.vocabulary
    assert perplexity(default) < perplexity(paper) < 0.5 * perplexity(background)


@pytest.mark.parametrize("nothing", [[], [""], [{"text": " \n"}]])
def test_adapting_on_nothing_changes_nothing(background, nothing):
    with pytest.warns(mixgram.InputWarning, match="unchanged"):
        assert mixgram.adapt(background, nothing) is background


def test_the_papers_formula_is_exactly_as_written(background):
    adapted = mixgram.adapt(background, RECENT, add_words=0, recipe="paper", alpha=0.04)
    recent = mixgram.read_corpus(RECENT, like=background)
    p1 = estimate_ngram(recent.tokens, recent.vocabulary, 3, "katz").probabilities(LATER)
    old, new = 0.04 * len(mixgram.read_corpus(news.documents(100))), len(recent)
    expected = (old * background.probabilities(LATER) + new * p1) / (old + new)
    np.testing.assert_allclose(adapted.probabilities(LATER), expected, rtol=1e-12)


def test_the_papers_alpha_is_the_best_for_the_development_text(background):
    tuned = mixgram.adapt(background, RECENT, dev=LATER, recipe="paper")
    for factor in (0.7, 1.4):
        other = mixgram.adapt(
            background, RECENT, recipe="paper", alpha=factor * tuned.about["alpha"]
        )
        assert perplexity(tuned) < perplexity(other)


def test_an_arpa_file_adapts_without_its_counts(background, tmp_path):
    mixgram.export(background, tmp_path / "old.arpa")
    arpa = mixgram.load(tmp_path / "old.arpa")
    adapted, paper = (
        mixgram.adapt(arpa, RECENT, add_words=0, recipe=r) for r in ("default", "paper")
    )
    assert adapted.start().advance("the").distribution().sum() == pytest.approx(1, abs=1e-5)
    assert perplexity(adapted) < perplexity(paper) < 0.5 * perplexity(arpa)


def test_new_words_come_commonest_first(background):
    recent = ["the Zed is a b b b", "the c c is Ann Ann Zed", "Once the d"]

    def added(**options):
        return added_words(mixgram.adapt(background, recent, **options), background)

    assert added() == ["b", "Ann", "Zed", "c", "Once", "d"]
    assert added(add_words=2) == ["b", "Ann"]
    assert added(proper_nouns=True) == ["Ann", "Zed"]


def test_tags_in_the_input_decide_what_is_a_proper_noun(background):
    recent = [{"text": "the Big oslo\nthe end", "tags": "at jj np\nat nn"}]
    assert added_words(mixgram.adapt(background, recent, proper_nouns=True), background) == ["oslo"]
    with pytest.raises(mixgram.InputError, match="item 1: 2 tags for 3 words"):
        mixgram.adapt(background, [{"text": "the Big oslo", "tags": "at jj"}], proper_nouns=True)


def test_coverage_is_measured_on_other_text(background):
    about = mixgram.adapt(background, ["the Ann is x"], dev=["a Ann of Bob y"]).about
    assert about["coverage"] == [2 / 5, 3 / 5]
    assert about["proper_noun_coverage"] == [0, 1 / 2]


@pytest.mark.parametrize("recipe", ["default", "paper"])
@pytest.mark.parametrize("recent", [["the"], ["the a"], ["the new", "is"]])
def test_the_least_text_gives_a_sound_model(background, recent, recipe):
    adapted = mixgram.adapt(background, recent, recipe=recipe)
    assert adapted.start().advance("the").distribution().sum() == pytest.approx(1)
    assert np.isfinite(perplexity(adapted))


def test_a_phrase_model_keeps_its_phrases():
    phrased = mixgram.train(mixgram.add_phrases(news.documents(100), 5, min_count=5), order=2)
    for recipe in ("default", "paper"):
        adapted = mixgram.adapt(phrased, RECENT, add_words=0, recipe=recipe)
        assert mixgram.phrases(adapted) == mixgram.phrases(phrased)
        assert perplexity(adapted) < perplexity(phrased)


@pytest.mark.parametrize(
    ("recent", "options", "cause"),
    [
        (["un autre texte"], {}, "no word in common"),
        (RECENT, {"add_words": -1}, "add_words"),
        (RECENT, {"add_words": "some"}, "add_words"),
        (RECENT, {"alpha": 0.1}, "--recipe paper"),
        (RECENT, {"recipe": "paper", "engine": "svi"}, "no engine"),
        (RECENT, {"engine": "vb"}, "no conjugate form"),
        (mixgram.read_corpus(RECENT, tokenize="characters"), {}, "characters tokeniser"),
    ],
)
def test_bad_calls_name_their_cause(background, recent, options, cause):
    with pytest.raises(mixgram.InputError, match=cause):
        mixgram.adapt(background, recent, **options)


def test_reuters_adapts_as_well_as_it_retrains(data_folder):
    paths = (
        data_folder / "text" / "reuters" / f"{part}.jsonl.gz" for part in ("train", "dev", "test")
    )
    train = mixgram.read_corpus(next(paths), vocab_size=20_000)
    dev, test = (mixgram.read_corpus(path, like=train) for path in paths)
    old = mixgram.train(train)
    retrained = estimate_ngram(np.concatenate([train.tokens, dev.tokens]), train.vocabulary, 3)
    adapted = perplexity(mixgram.adapt(old, dev, add_words=0), test)
    assert adapted <= (1 - 0.045) * perplexity(old, test)
    assert adapted <= 1.005 * perplexity(retrained, test)
    assert adapted <= perplexity(mixgram.adapt(old, dev, add_words=0, recipe="paper"), test)
