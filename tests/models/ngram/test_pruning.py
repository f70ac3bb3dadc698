from dataclasses import replace

import news
import ngram_reference
import numpy as np
import pytest
from ngram_models import ALL_SMOOTHINGS, after, entries, trained
from texts import zipf_text

import mixgram
from mixgram.models.ngram.pruning import prune
from mixgram.runtime.errors import InputError

TEXT = zipf_text(40, words=20)


def cost_of_dropping(model, node, history_share):
    """The relative rise in perplexity, from whole distributions before and after."""
    *history, word = model.vocabulary.spell(model.index.spell(node)).split()
    opens = history[0] == "<s>"
    before = after(model, " ".join(history[opens:]), opens).distribution()
    shorter = after(model, " ".join(history[1:])).distribution()
    successors = model.index.successors(model.index.parents[node])
    backs_off = np.ones(len(before), bool)
    backs_off[model.index.words[successors]] = False
    backs_off[model.vocabulary.id(word)] = True
    backoff = before[backs_off].sum() / shorter[backs_off].sum()
    without = np.where(backs_off, backoff * shorter, before)
    return np.expm1(history_share * before @ np.log(before / without))


def with_parts(ngrams):
    rows = [ngram.split() for ngram in ngrams]
    return {" ".join(row[i:j]) for row in rows for j in range(len(row) + 1) for i in range(j)}


@pytest.mark.parametrize("knows_counts", [True, False])
@pytest.mark.parametrize("smoothing", ALL_SMOOTHINGS)
def test_the_threshold_applies_to_the_relative_entropy_by_brute_force(smoothing, knows_counts):
    def share(history):
        if knows_counts:
            return (len(TEXT) if history == ["<s>"] else counts[tuple(history)]) / tokens
        return 10 ** after(model, " ".join(history).replace("<s>", "</s>")).score

    model, counts = trained(TEXT, 3, smoothing), ngram_reference.count(TEXT, 3)
    model = model if knows_counts else replace(model, counts=None)
    tokens = sum(len(sentence) + 1 for sentence in TEXT)
    longer = {ngram: node for ngram, node in entries(model).items() if " " in ngram}
    costs = {g: cost_of_dropping(model, node, share(g.split()[:-1])) for g, node in longer.items()}
    for threshold in np.quantile(list(costs.values()), np.arange(1, 10) / 10) * (1 + 1e-6):
        worthy = [ngram for ngram, cost in costs.items() if cost >= threshold]
        expected = with_parts([*worthy, *model.vocabulary.words]) - {"<s>"}
        assert entries(prune(model, threshold=threshold)).keys() == expected


def test_pruning_by_count_keeps_frequent_ngrams_as_they_were():
    text = TEXT + [["w0", "w1"]] * 300  # some counts need more than a byte
    model, counts = trained(text, 3), ngram_reference.count(text, 3)
    pruned = prune(model, min_count=3)
    frequent = {" ".join(g): count for g, count in counts.items() if count >= 3 or len(g) == 1}
    before, kept = entries(model), entries(pruned)
    assert {g: pruned.counts.unpacked()[node] for g, node in kept.items()} == frequent | {
        "<unk>": 0
    }
    assert all(pruned.listed[node] == model.listed[before[g]] for g, node in kept.items())


def test_pruning_everything_leaves_the_unigram_model():
    model = trained(TEXT, 3)
    unigrams = after(model, "").distribution()
    assert after(prune(model, threshold=1e9), "w0 w1").distribution() == pytest.approx(unigrams)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_count": 0}, "min_count must be a whole number"),
        ({"min_count": 2}, "does not know its counts"),
        ({"threshold": 0}, "threshold must be a finite number above 0"),
        ({"threshold": np.nan}, "threshold must be a finite number above 0"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        prune(replace(trained(TEXT, 2), counts=None), **options)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_closed_vocabulary_shares_out_the_unknown_words_mass(order, tmp_path):
    model = mixgram.train(mixgram.read_corpus(news.documents(60), vocab_size=40), order=order)
    mixgram.export(model, tmp_path / "closed.arpa", closed=True)
    before, after = model.start(), mixgram.load(tmp_path / "closed.arpa").start()
    for word in next(
        s
        for s in mixgram.read_corpus(news.documents(60)).sentences()
        if all(w in model.vocabulary for w in s)
    ):
        assert after.distribution().sum() == pytest.approx(1, abs=1e-5)
        assert after.log10_probability("<unk>") < -90
        expected = before.log10_probability(word) - np.log10(
            1 - 10 ** before.log10_probability("<unk>")
        )
        assert after.log10_probability(word) == pytest.approx(expected, abs=1e-6)
        before, after = before.advance(word), after.advance(word)
