"""What eight topics gain on real text."""

import pytest

import mixgram

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("order", "gain"), [(1, 0.20), (2, 0.11), (3, 0.07)])
def test_topics_beat_kneser_ney_and_svi_keeps_up(data_folder, order, gain):
    train = mixgram.read_corpus(data_folder / "text/reuters/train.jsonl.gz", vocab_size=20_000)
    test = mixgram.read_corpus(data_folder / "text/reuters/test.jsonl.gz", like=train)
    problem = mixgram.prepare(mixgram.TopicMixture(order, 8), train)
    plain = mixgram.score(mixgram.train(train, order=order), test).perplexity
    fits = {engine: mixgram.fit(problem, engine=engine) for engine in ("vb", "svi")}
    vb, svi = (mixgram.score(fitted.predictor(), test).perplexity for fitted in fits.values())
    print(f"order {order}: Kneser-Ney {plain:.1f}, vb {vb:.1f}, svi {svi:.1f}", fits)
    assert vb <= (1 - gain) * plain
    assert svi == pytest.approx(vb, rel=0.02)


@pytest.mark.parametrize(("engine", "most"), [("vb", 72.5), ("mcmc", 71)])
def test_the_hierarchical_posterior_predictive_needs_no_tuning(data_folder, engine, most):
    train = mixgram.read_corpus(data_folder / "text/reuters/train.jsonl.gz", vocab_size=20_000)
    model = mixgram.train(train, topics=8, engine=engine)
    assert mixgram.score(model, data_folder / "text/reuters/test.jsonl.gz").perplexity <= most
