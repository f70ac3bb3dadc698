import sys

import pytest

import mixgram
from mixgram.analysis.studies.texts import without_repeats
from mixgram.data.text import japanese
from mixgram.data.text.proper_nouns import proper_nouns

TEXT = "昨日、東京で雨が降った。彼は「寒い。帰ろう。」と言った！\n値段は1．5倍だ"


def test_sentences_end_at_stops_outside_quotations():
    sentences = list(mixgram.read_corpus([TEXT], tokenize="japanese").sentences())
    assert sentences[0] == ["昨日", "、", "東京", "で", "雨", "が", "降っ", "た", "。"]
    assert ["".join(words) for words in sentences[1:]] == [
        "彼は「寒い。帰ろう。」と言った！",
        "値段は1．5倍だ",
    ]


def test_an_unclosed_quotation_does_not_swallow_the_line():
    assert list(japanese.sentences("「雨だ。風だ。")) == ["「雨だ。", "風だ。", ""]


def test_proper_nouns_come_from_the_parts_of_speech():
    corpus = mixgram.read_corpus([TEXT], tokenize="japanese")
    assert [corpus.spellings[word] for word in corpus.spelled[proper_nouns(corpus)]] == ["東京"]


def test_characters_keep_the_gaps_between_words():
    corpus = mixgram.read_corpus(["雨だ  ok"], tokenize="characters")
    assert list(corpus.sentences()) == [["雨", "だ", "▁", "o", "k"]]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fugashi", None)
    monkeypatch.setattr(japanese, "_local", type(japanese._local)())
    with pytest.raises(mixgram.InputError, match=r"\[ja\] extra"):
        mixgram.read_corpus([TEXT], tokenize="japanese")


@pytest.mark.slow
def test_phrases_lower_the_perplexity_of_japanese_news(data_folder):
    folder = data_folder / "text" / "livedoor"
    train = mixgram.read_corpus(folder / "train.jsonl.gz", tokenize="japanese", vocab_size=20_000)
    test = without_repeats(mixgram.read_corpus(folder / "test.jsonl.gz", like=train), train)
    plain, phrased = (
        mixgram.score(mixgram.train(text, order=2), test).perplexity
        for text in (train, mixgram.add_phrases(train, 5000))
    )
    assert phrased <= (1 - 0.065) * plain
