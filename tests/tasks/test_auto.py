import news
import pytest

import mixgram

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


@pytest.mark.parametrize(
    ("files", "order", "uncached", "cached"),
    [
        ("ptb/ptb.train ptb/ptb.valid ptb/ptb.test", 5, 126, 107),
        ("reuters/train reuters/dev reuters/test", 3, 71, 59),
    ],
)
def test_auto_on_real_text(data_folder, files, order, uncached, cached):
    train, dev, test = (data_folder / "text" / f"{name}.txt.gz" for name in files.split())
    corpus = mixgram.read_corpus(train, vocab_size=20_000)
    model = mixgram.train(corpus, order=order, topics="auto", dev=dev)
    assert mixgram.score(model, test).perplexity <= uncached
    assert mixgram.score(model, test, cache=True).perplexity <= cached
