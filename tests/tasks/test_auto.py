from unittest.mock import MagicMock

import news
import numpy as np
import pytest

import mixgram
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.hierarchical.sweeps import SeatingSweeps
from mixgram.tasks.auto import _hold_out, topic_model

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def test_each_step_towards_auto_predicts_better():
    test = news.documents(60, seed=2)
    kinds = ["kneser-ney", "topics", "auto", "auto-cached"]
    perplexities = [mixgram.score(news.model(kind), test).perplexity for kind in kinds]
    assert perplexities == sorted(perplexities, reverse=True)


@pytest.mark.parametrize("order", [1, 3])
def test_two_sentences_make_a_sound_model(order):
    model = mixgram.train(["a b", "b c"], order=order, topics="auto").with_cache()
    assert model.start().advance("a").distribution().sum() == pytest.approx(1)


def test_one_sentence_leaves_nothing_to_tune_on():
    with pytest.raises(mixgram.InputError, match="one sentence"):
        mixgram.train(["a b"], topics="auto")


def test_the_gate_is_tuned_on_text_in_which_new_words_are_unknown():
    corpus = mixgram.read_corpus([{"text": f"the word{n}"} for n in range(20)])
    kept, held = _hold_out(corpus)
    words = np.array(corpus.vocabulary.words)
    assert words[held.tokens].tolist() == ["the", "<unk>", "</s>"] * 2
    assert len(set(words[kept.tokens])) == 2 + 18


def test_one_sentence_of_many_words_is_enough_with_dev():
    line = " ".join(f"w{n % 70}" for n in range(200))
    model = mixgram.train([line], topics="auto", dev=["w1 w2"]).with_cache()
    assert model.start().advance("w1").top(1)[0][0] == "w2"


@pytest.mark.parametrize(
    ("millions", "topics", "starts"), [(3, 32, 4), (6, 32, 2), (25, 16, 1), (500, 8, 1)]
)
def test_a_large_text_gets_a_smaller_topic_model(millions, topics, starts):
    text = MagicMock(sentence_count=1000)
    text.__len__.return_value = millions * 10**6
    model = topic_model(text, order=5)
    assert (model.order, model.topics, model.starts) == (3, topics, starts)


def test_export_and_adaptation_keep_the_order_that_the_topics_lack(tmp_path):
    model = news.model("auto")
    plain = mixgram.train(news.documents(200), order=4)
    written = (mixgram.export(m, tmp_path / "m.arpa", test=["the food1"]) for m in (model, plain))
    assert next(written).ngrams == next(written).ngrams
    assert Frequencies.behind(model).model.order == 4


def test_an_adapted_model_lists_the_recent_ngrams_too():
    adapted = mixgram.adapt(news.model("auto"), news.recent_documents(5))
    bigram = [adapted.vocabulary.id(word) for word in ("was", "the")]
    assert any(bigram in rows.tolist() for rows in adapted.ngrams())


def test_a_checkpoint_resumes_to_the_same_model(tmp_path, monkeypatch):
    text, test = news.documents(10), news.documents(2, seed=1)
    first = mixgram.train(text, topics="auto", checkpoint=tmp_path)
    monkeypatch.delattr(SeatingSweeps, "next_state")  # so nothing can be fitted again
    second = mixgram.train(text, topics="auto", checkpoint=tmp_path)
    assert second.probabilities(test).tolist() == first.probabilities(test).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "order", "uncached", "cached"),
    [
        ("ptb/ptb.train ptb/ptb.valid ptb/ptb.test", 5, 116, 97),
        ("reuters/train reuters/dev reuters/test", 3, 63.5, 51),
    ],
)
def test_auto_on_real_text(data_folder, files, order, uncached, cached):
    train, dev, test = (data_folder / "text" / f"{name}.txt.gz" for name in files.split())
    corpus = mixgram.read_corpus(train, vocab_size=20_000)
    model = mixgram.train(corpus, order=order, topics="auto", dev=dev)
    assert mixgram.score(model, test).perplexity <= uncached
    assert mixgram.score(model, test, cache=True).perplexity <= cached
