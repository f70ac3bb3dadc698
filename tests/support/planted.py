"""Generated text with known topics, and the topic mixture worked out slowly on dictionaries."""

import math
from collections import Counter
from functools import cache

import numpy as np

import mixgram

TINY = ["a a b", "a b a", "c d c", "d d c b", "a c", "b"]


@cache
def text(topics=3, documents=30, overlap=0.5, seed=0):
    """Each document has one topic, which is also its label. `overlap` of its words are shared."""
    rng, records = np.random.default_rng(seed), []
    for number in range(documents):
        lines = [
            " ".join(
                f"{'any' if rng.random() < overlap else f't{number % topics}'}-{rng.geometric(0.3)}"
                for _ in range(rng.integers(2, 9))
            )
            for _ in range(6)
        ]
        records.append({"text": "\n".join(lines), "label": f"t{number % topics}"})
    return records


@cache
def markov_text(order, documents=60):
    """Three n-gram models over the same few words take turns to write documents."""
    rng, size = np.random.default_rng(order), 20 if order == 1 else 5  # so that the three differ
    tables = rng.dirichlet(np.full(size, 0.3), (3, *[size + 1] * (order - 1)))

    def sentence(table):
        words = [size] * order
        for _ in range(20):
            words.append(rng.choice(size, p=table[tuple(words[len(words) - order + 1 :])]))
        return " ".join(map(str, words[order:]))

    return [
        {"text": "\n".join(sentence(tables[d % 3]) for _ in range(3))} for d in range(documents)
    ]


@cache
def problem(order, overlap=0.8):
    return mixgram.prepare(mixgram.TopicMixture(order, 3), text(overlap=overlap))


def ngrams(corpus, order):
    """For each sentence, its (history, word) pairs as word numbers. 0 is both <s> and </s>."""
    sentences = []
    for sentence in np.split(corpus.tokens, corpus.sentence_offsets[1:-1]):
        padded = [0, *sentence.tolist()]
        steps = range(1, len(padded))
        sentences.append([(tuple(padded[max(0, t - order + 1) : t]), padded[t]) for t in steps])
    return sentences


def priors(problem, corpus):
    """The prior count of each of a text's n-grams."""
    lower, pairs = problem.cells.lower, sum(ngrams(corpus, problem.settings["order"]), [])  # noqa: RUF017
    uniform = np.full(len(corpus), 1 / len(corpus.vocabulary))
    centre = uniform if lower is None else lower.probabilities(corpus)
    return dict(zip(pairs, problem.settings["strength"] * centre, strict=True))


def log_joint(problem, z):
    """Of the words and these topics, with the parameters integrated out: Polya's urn."""
    corpus, settings = problem.cells.corpus, problem.settings
    prior, seen, total = priors(problem, corpus), Counter(), 0.0
    for s, (k, pairs) in enumerate(zip(z, ngrams(corpus, settings["order"]), strict=True)):
        a = settings["weight_prior"]
        total += math.log((a + list(z[:s]).count(k)) / (a * settings["topics"] + s))
        for history, word in pairs:
            top = prior[history, word] + seen[k, history, word]
            total += math.log(top / (settings["strength"] + seen[k, history]))
            seen.update([(k, history, word), (k, history)])
    return total
