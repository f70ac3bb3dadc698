"""PLSA's compiled loops.

`words` are tokens, which `offsets` cut into utterances. `table` is [word, topic], and `mixtures` is
[utterance, topic].
"""

import math

import numpy as np

from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.vectors import add_scaled, dot


@kernel
def expect(
    words: Ints, offsets: Ints, table: Floats, mixtures: Floats
) -> tuple[Floats, Floats, float]:
    """Return the expected counts for `table` and for `mixtures`, and the log evidence.

    P(topic k | word w of utterance d) is proportional to mixtures[d, k] table[w, k]
    """
    topics = table.shape[1]
    by_word = table.reshape(-1)
    by_text = mixtures.reshape(-1)
    word_sums = np.zeros(table.size)
    text_sums = np.zeros(mixtures.size)
    evidence = 0.0
    for text in range(len(mixtures)):
        for t in range(offsets[text], offsets[text + 1]):
            word, row = words[t] * topics, text * topics
            probability = dot(by_word, word, by_text, row, topics)
            add_scaled(word_sums, word, by_text, row, topics, 1 / probability)
            add_scaled(text_sums, row, by_word, word, topics, 1 / probability)
            evidence += math.log(probability)
    for cell in range(len(word_sums)):
        word_sums[cell] *= by_word[cell]
    for cell in range(len(text_sums)):
        text_sums[cell] *= by_text[cell]
    return word_sums.reshape(table.shape), text_sums.reshape(mixtures.shape), evidence


@kernel
def gibbs_sweep(
    words: Ints,
    owners: Ints,
    uniforms: Floats,
    z: Ints,
    table: Floats,
    mixtures: Floats,
    totals: Floats,
) -> None:
    """Redraw each token's topic `z` in place.

        P(k) is proportional to mixtures[d, k] table[w, k] / totals[k], without the token itself

    The three arrays are priors plus counts, and are kept up to date. `owners` gives each token's
    utterance d, and `uniforms` its random number.
    """
    odds = np.empty(len(totals))
    for t in range(len(words)):
        word, text, old = words[t], owners[t], z[t]
        table[word, old] -= 1
        mixtures[text, old] -= 1
        totals[old] -= 1
        total = 0.0
        for k in range(len(odds)):
            odds[k] = mixtures[text, k] * table[word, k] / totals[k]
            total += odds[k]
        new, left = 0, uniforms[t] * total - odds[0]
        while left >= 0 and new < len(odds) - 1:
            new += 1
            left -= odds[new]
        table[word, new] += 1
        mixtures[text, new] += 1
        totals[new] += 1
        z[t] = new


@kernel
def predict(words: Ints, offsets: Ints, table: Floats, prior: Floats) -> Floats:
    """Return each utterance's log probability, a word at a time.

        P(w) = sum_k n[k] table[w, k] / sum_k n[k]

    Here n is `prior`, by topic, plus the expected topic counts of the utterance's earlier words.
    """
    logs = np.zeros(len(offsets) - 1)
    counts, strength = np.empty(table.shape[1]), prior.sum()
    for text in range(len(logs)):
        for k in range(len(counts)):
            counts[k] = prior[k]
        for t in range(offsets[text], offsets[text + 1]):
            total = 0.0
            for k in range(len(counts)):
                total += counts[k] * table[words[t], k]
            logs[text] += math.log(total / (strength + t - offsets[text]))
            for k in range(len(counts)):
                counts[k] += counts[k] * table[words[t], k] / total
    return logs
