"""Made-up texts, as lists of sentences that are lists of words."""

import random

from hypothesis import strategies as st

#: Few distinct words, so that long n-grams recur.
small_texts = st.lists(
    st.lists(st.sampled_from(["a", "b", "c", "d", "<unk>"]), min_size=1, max_size=7),
    min_size=1,
    max_size=8,
)

#: Anything that can be a word, other white space than ASCII's included.
odd_words = st.one_of(
    st.sampled_from(
        ["-1.5", "0", "nan", "0.0000000", "\\end\\", "\\2-grams:", "a_T5", "{|}", "%s"]
    ),
    st.sampled_from(["a\u00a0b", "\u3000", "\u2028", "\x85", "\x1c", "#", "日本語"]),
    st.text(st.characters(codec="utf-8", exclude_characters=" \t\n\v\f\r\0"), min_size=1),
)


def zipf_text(sentences, words=300, seed=0):
    """Zipf's law, with stock phrases so that every order has n-grams seen once, twice and more."""
    rng = random.Random(seed)

    def draw(choices, count):
        return rng.choices(choices, [1 / rank for rank in range(1, len(choices) + 1)], k=count)

    vocabulary = [f"w{number}" for number in range(words)]
    phrases = [draw(vocabulary, rng.randint(1, 6)) for _ in range(words)]
    return [
        [word for phrase in draw(phrases, rng.randint(1, 3)) for word in phrase]
        + draw(vocabulary, rng.randint(0, 2))
        for _ in range(sentences)
    ]


def as_lines(sentences):
    return "".join(" ".join(sentence) + "\n" for sentence in sentences)


def documents_of(corpus):
    """A corpus as a list of documents, each a list of sentences as strings."""
    documents = [[] for _ in corpus.documents]
    for document, sentence in zip(corpus.sentence_documents, corpus.sentences(), strict=True):
        documents[document].append(" ".join(sentence))
    return documents
