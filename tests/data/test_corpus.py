import numpy as np
import pytest
from texts import documents_of

from mixgram.data.text.reading import as_corpus, read_corpus
from mixgram.data.vocabulary import Vocabulary
from mixgram.runtime.errors import InputError


@pytest.fixture
def corpus():
    texts = {"x": "a b\nc", "empty": "", "y": "b b\nd\na"}
    return read_corpus({"id": name, "text": text} for name, text in texts.items())


def test_an_empty_document_keeps_its_place(corpus):
    assert documents_of(corpus) == [["a b", "c"], [], ["b b", "d", "a"]]
    assert corpus.opens_document.tolist() == [True, False, True, False, False]


def test_length_counts_words_and_sentence_ends(corpus):
    assert (len(corpus), corpus.sentence_count) == (12, 5)


def test_take_keeps_neighbours_from_one_document_together(corpus):
    taken = corpus.take(np.array([4, 2, 0, 3]))
    assert documents_of(taken) == [["a", "b b"], ["a b"], ["d"]]
    assert [document.id for document in taken.documents] == ["y", "x", "y"]


def test_taking_nothing_gives_an_empty_corpus(corpus):
    taken = corpus.take(np.array([], int))
    assert (len(taken), taken.documents, list(taken.batches())) == (0, [], [])


def test_a_stream_is_one_document(corpus):
    assert documents_of(corpus.as_stream()) == [["a b", "c", "b b", "d", "a"]]


def test_vocab_size_keeps_the_most_frequent_words_with_ties_by_the_word():
    corpus = read_corpus(["z z c b <unk> <unk> <unk> d"], vocab_size=2)
    assert corpus.vocabulary.words == ["</s>", "<unk>", "z", "b"]
    assert corpus.tokens.tolist() == [2, 2, 1, 3, 1, 1, 1, 1, 0]


def test_another_vocabulary_sees_words_that_the_first_did_not_keep():
    capped = read_corpus(["a a b"], vocab_size=1)
    assert capped.seen_through(Vocabulary.of(["b"])).tokens.tolist() == [1, 1, 2, 0]


def test_like_lends_its_vocabulary_and_tokeniser():
    train = read_corpus(["Yes, no."], tokenize="words")
    test = read_corpus(["no, maybe"], like=train)
    assert [train.vocabulary.words[token] for token in test.tokens] == ["no", ",", "<unk>", "</s>"]
    assert as_corpus(read_corpus(["no"]), train).vocabulary == train.vocabulary
    with pytest.raises(InputError, match="Leave out `vocab_size`"):
        read_corpus(["no"], like=train, vocab_size=5)


def test_units_are_documents_if_there_are_enough_and_otherwise_runs(corpus):
    assert corpus.units(enough=2).tolist() == [0, 0, 1, 1, 1]
    assert read_corpus(["a"] * 6).units(enough=3).tolist() == [0, 0, 1, 1, 2, 2]


def test_held_out_text_is_whole_documents_evenly_spread():
    corpus = read_corpus([{"text": "a\nb"}] * 40)
    held = corpus.sentence_documents[corpus.held_out(0.1, 10**6)]
    assert held.tolist() == [5, 5, 15, 15, 25, 25, 35, 35]
    assert corpus.held_out(0.1, most_tokens=8).sum() == 4


@pytest.mark.parametrize(("sentences", "held"), [(1, 0), (2, 1), (3, 1)])
def test_holding_out_always_leaves_text_to_train_on(sentences, held):
    assert read_corpus(["a"] * sentences).held_out(0.9, 100).sum() == held


def test_batches_are_whole_sentences_that_add_up_to_the_corpus(monkeypatch):
    monkeypatch.setattr("mixgram.data.corpus._BATCH_TOKENS", 1)
    corpus = read_corpus({"text": "a b a\n" * (n % 13)} for n in range(30))
    batches, starts, position = list(corpus.batches()), [], 0
    assert len(batches) > 10
    for batch in batches:
        assert batch.spelled[-1] == 0
        starts += (position + batch.document_starts).tolist()
        position += len(batch.spelled)
    assert np.concatenate([batch.spelled for batch in batches]).tolist() == corpus.spelled.tolist()
    assert starts == corpus.document_offsets[:-1].tolist()
    assert [document for batch in batches for document in batch.documents] == corpus.documents
