"""Slow n-gram models on dictionaries, written from the definitions and sharing no code with ours.

Each estimator returns `probability(history, word)`, where a history is a tuple of words.
"""

from collections import Counter, defaultdict
from functools import cache


def occurrences(sentences, order):
    """Each occurrence of an n-gram up to `order`, with the number of its sentence."""
    for number, sentence in enumerate(sentences):
        padded = ("<s>", *sentence, "</s>")
        for end in range(2, len(padded) + 1):
            for start in range(max(0, end - order), end):
                yield padded[start:end], number


def count(sentences, order):
    return Counter(ngram for ngram, _ in occurrences(sentences, order))


def vocabulary_of(sentences):
    return {"</s>", "<unk>"}.union(*sentences)


def score(probability, sentences, order, vocabulary):
    """The probability of each word and each sentence end."""
    scores = []
    for sentence in sentences:
        padded = ("<s>", *(word if word in vocabulary else "<unk>" for word in sentence), "</s>")
        for at in range(1, len(padded)):
            scores.append(probability(padded[max(0, at - order + 1) : at], padded[at]))
    return scores


def kneser_ney(sentences, order, weights=None):
    """With `weights`, each occurrence is real with its sentence's probability."""
    raw = _count_distributions(sentences, order, weights)
    predecessors = defaultdict(list)
    for ngram, chances in raw.items():
        predecessors[ngram[1:]].append(1 - chances[0])
    adjusted = {
        ngram: chances if len(ngram) == order or ngram[0] == "<s>" else _heads(predecessors[ngram])
        for ngram, chances in raw.items()
    }
    discounts = {n: _discounts(adjusted, n) for n in range(1, order + 1)}
    parts = {}
    for ngram, chances in adjusted.items():
        released = sum(p * discounts[len(ngram)][min(k, 3)] for k, p in chances.items())
        parts[ngram] = _mean(chances) - released, released
    return _interpolated(parts, len(vocabulary_of(sentences)))


def witten_bell(sentences, order, weights=None):
    raw = _count_distributions(sentences, order, weights)
    parts = {ngram: (_mean(chances), 1 - chances[0]) for ngram, chances in raw.items()}
    return _interpolated(parts, len(vocabulary_of(sentences)))


def katz(sentences, order):
    counts, vocabulary = count(sentences, order), vocabulary_of(sentences)
    discounted = {
        n: _good_turing(Counter(c for ngram, c in counts.items() if len(ngram) == n))
        for n in range(1, order + 1)
    }
    successors = _by_history(counts)

    @cache
    def probability(history, word):
        seen = successors.get(history, {})
        kept = {w: discounted[len(history) + 1](c) for w, c in seen.items()}
        total = sum(seen.values()) + (kept == seen)  # unseen words always get something
        left = 1 - sum(kept.values()) / total
        if not history or len(seen) == len(vocabulary):
            return kept.get(word, 0) / total + left / len(vocabulary)
        if word in seen:
            return kept[word] / total
        left_below = 1 - sum(probability(history[1:], other) for other in seen)
        return left * probability(history[1:], word) / left_below

    return probability


def _good_turing(n):
    for k in (5, 4, 3, 2):
        if all(n[c] for c in range(1, k + 2)) and (common := (k + 1) * n[k + 1] / n[1]) < 1:
            turing = {c: (c + 1) * n[c + 1] / n[c] for c in range(1, k + 1)}
            kept = {c: (turing[c] - c * common) / (1 - common) for c in turing}
            if all(0 < kept[c] <= c for c in kept):
                return lambda c, kept=kept: kept.get(c, c)
    return lambda c: c - 0.5


def _count_distributions(sentences, order, weights):
    coins = defaultdict(list)
    for ngram, number in occurrences(sentences, order):
        coins[ngram].append(1 if weights is None else weights[number])
    return {ngram: _heads(chances) for ngram, chances in coins.items()}


def _heads(coins):
    """The distribution of the number of heads."""
    chances = Counter({coins.count(1): 1})
    for coin in (coin for coin in coins if coin != 1):
        before, chances = chances, Counter()
        for heads, chance in before.items():
            chances[heads] += chance * (1 - coin)
            chances[heads + 1] += chance * coin
    return chances


def _mean(chances):
    return sum(value * chance for value, chance in chances.items())


def _discounts(adjusted, length):
    of_length = [chances for ngram, chances in adjusted.items() if len(ngram) == length]
    t = [sum(chances[k] for chances in of_length) for k in range(5)]
    if t[1] and t[2] and t[3]:
        y = t[1] / (t[1] + 2 * t[2])
        discounts = [k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3)]
        if min(discounts) > 0:
            return [0, *discounts]
    return [0, 0.5, 1, 1.5]


def _by_history(values):
    successors = defaultdict(dict)
    for ngram, value in values.items():
        successors[ngram[:-1]][ngram[-1]] = value
    return successors


def _interpolated(parts, vocabulary_size):
    """From what each n-gram keeps of its count and what it releases to the shorter history."""
    successors = _by_history(parts)

    @cache
    def probability(history, word):
        shorter = probability(history[1:], word) if history else 1 / vocabulary_size
        seen = successors.get(history, {})
        total = sum(kept + released for kept, released in seen.values())
        if not total:
            return shorter
        leftover = sum(released for _, released in seen.values()) / total
        return seen.get(word, (0, 0))[0] / total + leftover * shorter

    return probability
