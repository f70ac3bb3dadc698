"""One battery for every kind of language model."""

import copy
import pickle

import news
import numpy as np
import pytest

import mixgram
from mixgram.models.core import language_model
from mixgram.models.ngram.flattening import flatten, last_word_probabilities

TEXT = [*news.documents(2, seed=9, sentences=3), {"text": "the stranger is\nother words of a"}]


@pytest.fixture(params=news.RECIPES)
def model(request):
    return news.model(request.param)


def words_of(document):
    return [word for line in document["text"].split("\n") for word in [*line.split(), "</s>"]]


def test_streaming_sums_to_one_everywhere_and_agrees_with_scoring(model):
    streamed = []
    for document in TEXT:
        state = model.start()
        for word in words_of(document):
            distribution = state.distribution()
            assert distribution.sum() == pytest.approx(1, abs=1e-9)
            assert distribution.min() > 0
            streamed.append(distribution[model.vocabulary.id(word)])
            before, state = state.score, state.advance(word)
            assert 10 ** (state.score - before) == pytest.approx(streamed[-1], rel=1e-8)
    np.testing.assert_allclose(model.probabilities(TEXT), streamed, rtol=1e-8)


def test_no_score_depends_on_a_later_token(model):
    words = words_of(TEXT[0])[:-1]
    whole = model.probabilities([TEXT[0]])
    for cut in range(1, len(words), 3):
        changed = " ".join([*words[:cut], "money3", "money3"]).replace("</s>", "\n")
        np.testing.assert_allclose(model.probabilities([changed])[:cut], whole[:cut], rtol=1e-12)


def test_each_document_starts_afresh(model):
    apart = np.concatenate([model.probabilities([document]) for document in TEXT])
    np.testing.assert_allclose(model.probabilities(TEXT), apart, rtol=1e-9)


def test_scores_do_not_depend_on_where_the_text_is_cut_into_passages(model, monkeypatch):
    whole = model.probabilities(TEXT)
    monkeypatch.setattr(language_model, "_PASSAGE_TOKENS", 7)
    np.testing.assert_allclose(model.probabilities(TEXT), whole, rtol=1e-9)


def test_a_state_is_unchanged_by_the_branches_that_leave_it(model):
    state = model.start().advance("the").advance("food1").advance("is")
    before = state.distribution()
    for word in ("a", "name3", "</s>"):
        state.advance(word).advance("the").distribution()
    np.testing.assert_array_equal(copy.deepcopy(state).distribution(), before)
    assert [p for _, p in state.top(5)] == sorted(before, reverse=True)[:5]


def test_memory_does_not_grow_with_the_text(model):
    def size_after(documents):
        text = mixgram.read_corpus(news.documents(documents), like=model).as_stream()
        passage = language_model.Passage.of_corpus(text)
        return len(pickle.dumps(passage.read_by(model.read, model.blank())[1]))

    assert size_after(400) <= size_after(20) + 16


def test_a_saved_model_scores_the_same_and_saves_the_same(model, tmp_path):
    model.save(tmp_path / "first")
    loaded = mixgram.load(tmp_path / "first")
    np.testing.assert_array_equal(loaded.probabilities(TEXT), model.probabilities(TEXT))
    loaded.save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_samples_repeat_with_their_seed(model):
    assert model.sample(3, seed=1) == model.sample(3, seed=1) != model.sample(3, seed=2)
    assert all(line.startswith("the food1") for line in model.sample(2, prompt="the food1"))


def test_flattening_is_normalised_and_exact_on_listed_ngrams(model):
    flat, fixed = flatten(model), model.frozen()
    assert not fixed.follows_text
    state = flat.start()
    for word in words_of(TEXT[0]):
        assert state.distribution().sum() == pytest.approx(1, abs=1e-9)
        state = state.advance(word)
    for ngram in flat.index.rows(flat.order)[::97]:
        state = fixed.start(sentence_start=False)
        for word in ngram[:-1]:
            state = state.advance(model.vocabulary.words[word])
        listed = last_word_probabilities(flat, ngram[None])[0]
        assert listed == pytest.approx(state.distribution()[ngram[-1]])


def test_kenlm_scores_an_export_as_the_report_says(model, tmp_path):
    report = mixgram.export(model, tmp_path / "model.arpa", test=TEXT)
    peer = pytest.importorskip("kenlm").Model(str(tmp_path / "model.arpa"))
    lines = [line for document in TEXT for line in document["text"].split("\n")]
    logs = [log for line in lines for log, _, _ in peer.full_scores(line)]
    assert 10 ** -np.mean(logs) == pytest.approx(report.exported_perplexity, rel=1e-5)
    assert report.perplexity == pytest.approx(mixgram.score(model, TEXT).perplexity)


def test_an_export_tuned_to_a_sample_suits_that_subject(tmp_path):
    sport = [d for d in news.documents(60, seed=3) if d["label"] == "sport"]
    plain = mixgram.export(news.model("topics"), tmp_path / "a.arpa", test=sport[5:])
    tuned = mixgram.export(
        news.model("topics"), tmp_path / "b.arpa", tune=sport[:5], test=sport[5:]
    )
    assert tuned.exported_perplexity < 0.9 * plain.exported_perplexity


@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
@pytest.mark.parametrize("topics", [3, "auto"])
def test_the_number_of_threads_does_not_change_the_file(topics, tmp_path):
    for threads in (1, 3):
        mixgram.set_threads(threads)
        mixgram.train(news.documents(60), topics=topics).save(tmp_path / str(threads))
    mixgram.set_threads(None)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


def test_sampled_words_follow_the_distribution():
    model = news.model("kneser-ney")
    firsts = [line.partition(" ")[0] for line in model.sample(500)]
    expected = 10 ** model.start().log10_probability("the")
    assert firsts.count("the") / 500 == pytest.approx(expected, abs=4 * (0.25 / 500) ** 0.5)
