"""With nothing pruned, the search agrees with torch's CTC loss and with enumeration."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from scipy.special import log_softmax

import mixgram
from mixgram.data.speech.labels import read_labels
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.models.ngram.estimation import estimate_ngram

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")

EXACT = {"beam": 5000, "nbest": 5000, "margin": math.inf}
LETTERS = ["<pad>", "|", "a", "b"]
PIECES = ["▁a", "b", "<blk>", "▁ab", "a", "<unk>"]
TEXT = ["a b ab", "a b", "ab a b a", "b ba a b", "bb a b", "a a b ab"] * 3
WEIGHTS = {"lm": 0.7, "words": 0.4, "unknown_words": -1.3, "spelling": 0.0}


def random_frames(count, labels, seed=0):
    return log_softmax(np.random.default_rng(seed).normal(0, 1.5, (count, len(labels))), axis=1)


def by_enumeration(frames, labels):
    """Each text's log probability, summed over every path through the frames."""
    spellings, totals = read_labels(labels).spellings, defaultdict(float)
    for path in itertools.product(range(len(labels)), repeat=len(frames)):
        text = "".join(spellings[label] for label, _ in itertools.groupby(path))
        totals[" ".join(text.split())] += math.exp(frames[range(len(frames)), path].sum())
    return {text: math.log(total) for text, total in totals.items()}


def scores(decoder, frames):
    return {each.text: each.score for each in decoder.transcribe(frames).hypotheses}


def log_probability(model, text):
    if not text:
        return math.log(10) * model.start().log10_probability("</s>")
    probabilities = model.probabilities([text])
    if getattr(model, "cached", False) and model.vocabulary.tokenizer == "whitespace":
        is_unknown = [word not in model.vocabulary for word in [*text.split(), "</s>"]]
        probabilities[is_unknown] = model.frozen().probabilities([text])[is_unknown]
    return np.log(probabilities).sum()


def test_without_a_model_scores_are_minus_the_ctc_loss():
    import torch

    labels = ["a", "b", "", "c"]
    frames = random_frames(7, labels)
    found = scores(mixgram.Decoder(None, labels, **EXACT), torch.tensor(frames, requires_grad=True))
    assert sum(map(math.exp, found.values())) == pytest.approx(1)
    for text, score in found.items():
        targets = torch.tensor([labels.index(letter) for letter in text], dtype=torch.long)
        loss = torch.nn.functional.ctc_loss(
            torch.tensor(frames), targets, (7,), (len(text),), blank=2, reduction="sum"
        )
        assert score == pytest.approx(-loss.item(), abs=1e-10)


@pytest.mark.parametrize(("labels", "count"), [(LETTERS, 6), (PIECES, 4)])
def test_labellings_that_spell_one_text_are_added_up(labels, count):
    frames = random_frames(count, labels)
    found = scores(mixgram.Decoder(None, labels, **EXACT), frames)
    assert found == pytest.approx(by_enumeration(frames, labels))


MODELS = {
    "unigrams": lambda: mixgram.train(TEXT, order=1),
    "trigrams": lambda: mixgram.train(TEXT),
    "capped": lambda: mixgram.train(mixgram.read_corpus(TEXT, vocab_size=2), order=4),
    "phrases": lambda: mixgram.train(mixgram.add_phrases(mixgram.read_corpus(TEXT * 5), 2)),
    "topics": lambda: mixgram.train(TEXT, topics=2, model="topics"),
    "cached": lambda: mixgram.train(TEXT).with_cache(),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "topics")) for k in MODELS]
)
@pytest.mark.parametrize(("labels", "count"), [(LETTERS, 6), (PIECES, 4)])
def test_with_a_model_scores_equal_enumeration(kind, labels, count):
    model, frames = MODELS[kind](), random_frames(count, labels, seed=1)
    assert model.vocabulary.joins == (kind == "phrases")
    wanted = {
        text: acoustic
        + 0.7 * log_probability(model, text)
        + sum(0.4 - 1.3 * (word not in model.vocabulary) for word in text.split())
        for text, acoustic in by_enumeration(frames, labels).items()
    }
    decoder = mixgram.Decoder(model, labels, weights=WEIGHTS, **EXACT)
    assert scores(decoder, frames) == pytest.approx(wanted)
    assert mixgram.Decoder(model, labels, weights=WEIGHTS).decode(frames) == max(
        wanted, key=wanted.get
    )


@pytest.mark.parametrize("cache", [False, True])
@pytest.mark.parametrize(("labels", "count"), [(LETTERS, 6), (PIECES, 4)])
def test_a_model_of_characters_scores_each_letter_and_gap(labels, count, cache):
    model = mixgram.train(mixgram.read_corpus(TEXT, tokenize="characters"))
    frames = random_frames(count, labels)
    model = model.with_cache() if cache else model
    wanted = {
        text: acoustic + 0.7 * log_probability(model, text) + 0.4 * len(text.split())
        for text, acoustic in by_enumeration(frames, labels).items()
    }
    decoder = mixgram.Decoder(model, labels, weights=WEIGHTS, **EXACT)
    assert scores(decoder, frames) == pytest.approx(wanted)


def test_an_unknown_word_pays_for_its_spelling():
    frames, model = random_frames(5, LETTERS), mixgram.train(TEXT)
    free, priced = (
        scores(mixgram.Decoder(model, LETTERS, weights=WEIGHTS | {"spelling": x}, **EXACT), frames)
        for x in (0, 1)
    )

    def numbered(words):
        return np.array([n for w in words for n in (*map(" |ab".index, w), BOUNDARY)], np.int32)

    letters = estimate_ngram(numbered(model.vocabulary.words[2:]), Vocabulary.numbered(4), 6)
    for text in free:
        unknown = numbered(word for word in text.split() if word not in model.vocabulary)
        cost = (
            np.log(letters.at(letters.index.match_sentences(unknown))).sum() if len(unknown) else 0
        )
        assert priced[text] - free[text] == pytest.approx(cost, abs=1e-9)


def test_a_hot_phrase_gains_its_weight_each_time_that_it_is_whole():
    frames, model = random_frames(7, LETTERS), mixgram.train(TEXT)
    options = EXACT | {"weights": WEIGHTS | {"hotwords": 2}}
    plain = scores(mixgram.Decoder(model, LETTERS, **options), frames)
    hot = scores(mixgram.Decoder(model, LETTERS, hotwords=["B a", "bb"], **options), frames)
    for text, score in plain.items():
        times = f" {text.replace(' ', '  ')} ".count(" b  a ") + text.split().count("bb")
        assert hot[text] == pytest.approx(score + 2 * times), text
