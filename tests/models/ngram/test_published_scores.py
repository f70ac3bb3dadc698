"""Figures that KenLM gives on public data."""

import numpy as np
import pytest
from ngram_models import after

from mixgram.data.text.reading import read_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.ngram.estimation import train_ngram
from mixgram.models.storage import load

pytestmark = pytest.mark.corpus


def perplexities(train, test, order):
    """With and without the unknown tokens."""
    model = train_ngram(read_corpus(train), order)
    corpus = read_corpus(test, like=model)
    logs = np.log(model.probabilities(corpus))
    return np.exp(-logs.mean()), np.exp(-logs[corpus.tokens != UNKNOWN].mean())


@pytest.mark.parametrize(("order", "expected"), [(3, 148.3), (5, 141.2)])
def test_penn_treebank_perplexity_is_the_published_one(data_folder, order, expected):
    folder = data_folder / "text" / "ptb"
    perplexity, _ = perplexities(folder / "ptb.train.txt.gz", folder / "ptb.test.txt.gz", order)
    assert perplexity == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("form", ["txt", "jsonl"])
@pytest.mark.parametrize(("order", "expected"), [(3, (140.483, 110.189)), (5, (131.615, 103.178))])
def test_reuters_perplexity_is_kenlm_s(data_folder, order, expected, form):
    folder = data_folder / "text" / "reuters"
    found = perplexities(folder / f"train.{form}.gz", folder / f"test.{form}.gz", order)
    assert found == pytest.approx(expected, abs=1e-3)


def test_kenlm_s_own_test_models_score_as_their_table_says(data_folder):
    folder = data_folder / "arpa"
    model, closed = load(folder / "test.arpa"), load(folder / "test_nounk.arpa")
    lines = (folder / "SOURCES.md").read_text(encoding="utf-8").splitlines()
    rows = [line.split("|")[1:-1] for line in lines if line.startswith("|")][2:]
    assert len(rows) == 8
    for quoted, unknown, *scores, _ in rows:
        sentence = quoted.strip(" `") if "`" in quoted else ""
        found = [
            after(model, f"{sentence} </s>", sentence_start=True).score,
            after(model, sentence).score,
            after(closed, f"{sentence} </s>", sentence_start=True).score,
        ]
        assert found == pytest.approx(list(map(float, scores)), abs=1e-4), sentence
        assert sum(word not in model.vocabulary for word in sentence.split()) == int(unknown)
