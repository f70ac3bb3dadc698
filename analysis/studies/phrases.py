"""What fixed phrases do for an n-gram model, after Nakagawa, Akamatsu and Nishizaki."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from mixgram.analysis.studies.study import Experiment, Study, Table, gain
from mixgram.analysis.studies.texts import fairly_capped, without_repeats
from mixgram.data.corpus import Corpus
from mixgram.data.text.extraction import PAPER_MIN_COUNT, choose_phrases
from mixgram.data.text.phrases import parts_of
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import RESERVED, UNKNOWN
from mixgram.models.ngram.estimation import SMOOTHINGS, estimate_ngram
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats
from mixgram.tasks.scoring import token_units

#: Each original token's probability, by measure and then by model.
Scores: TypeAlias = dict[str, dict[str, Floats]]

_MODELS = [(smoothing, order) for order in (2, 3) for smoothing in ("katz", "kn")]
_MEASURES = ("perplexity", "adjusted perplexity")


def study_phrases(
    text: Corpus | Source, later: Corpus | Source, *, min_count: int = PAPER_MIN_COUNT
) -> Study:
    """Repeat Nakagawa, Akamatsu and Nishizaki's experiments on joining words into phrases.

    The paper's numbers of phrases are for 20,000 words, and are scaled to other vocabularies.

    Args:
        text: The training text.
        later: The text to score on. Its sentences that occur in training are left out.
        min_count: How often a phrase must occur to be chosen.

    Returns:
        A study with the paper's tables. Print it, or call its `save(folder)` for a report.

    Example:
        >>> import mixgram
        >>> print(mixgram.study_phrases("train.txt", "test.txt"))  # doctest: +SKIP
    """
    train = fairly_capped(as_corpus(text), room=1.25)  # for the words that phrases are set against
    test = without_repeats(as_corpus(later, train), train)
    size = len(train.vocabulary) - len(RESERVED)

    def scores(words: int, phrases: int = 0, longest: int = 2, way: str = "added") -> Scores:
        """Score models of the commonest `words`, with `phrases` of up to `longest` words.

        `way` is "added" or "kept" for the paper's choice of phrases, with the vocabulary growing or
        keeping its size, or "default" for our own choice.
        """
        corpus = train.with_commonest(words)
        recipe = "default" if way == "default" else "paper"
        if phrases:
            corpus = choose_phrases(corpus, phrases, longest, min_count, way == "kept", recipe)
        return _score(corpus, test)

    kept = {}
    added = {}
    few = max(1, size // 10)
    many = max(1, size // 4)
    with progress.task("With the vocabulary's size kept"):
        for words in (many, max(1, size // 2), size):
            plain = scores(words)
            kept[f"{words:,}"] = scores(words, words, 2, "kept"), plain
        kept[f"{size:,}, triples too"] = scores(size, size, 3, "kept"), plain
    with progress.task("With phrases added"):
        for count in (few, many):
            more_words = scores(size + count)
            added[f"{count:,} pairs"] = (pairs := scores(size, count)), more_words
        added[f"{many:,}, triples too"] = scores(size, many, 3), more_words
        chosen = {"commonest": (pairs, plain), "default": (scores(size, many, 2, "default"), plain)}
    return Study(
        "Fixed phrases",
        "The paper is Nakagawa, Akamatsu and Nishizaki's. "
        f"Trained on {train.name} and scored on the {len(test):,} tokens of {test.name} whose "
        "sentences do not occur in training. Figures are gains in percent for each original token, "
        "with standard errors over documents. A phrase model is scored on one way of joining the "
        "text, so its gain is a lower bound.",
        [
            Experiment(
                "Do phrases help in a vocabulary of the same size?",
                "Bigram perplexity falls about 30%, but adjusted perplexity hardly moves, since "
                "phrases push words out. Trigrams gain little or lose.",
                _tables("Against words alone, by vocabulary size", kept, test, _MEASURES),
            ),
            Experiment(
                "Are phrases a better addition than more words?",
                "With 5,000 pairs, bigram perplexity falls 20% and adjusted perplexity 12%; with "
                "triples too, 16% and 9%.",
                _tables("Against as many more words", added, test, _MEASURES),
            ),
            Experiment(
                "Which pairs are best to add?",
                "It takes the commonest. Our default weighs a count by the words' attraction.",
                _tables(f"{many:,} pairs against the same words", chosen, test, _MEASURES[:1]),
            ),
        ],
    )


def _score(train: Corpus, test: Corpus) -> Scores:
    """Train each of `_MODELS`, and return its probability for every original test token.

    A phrase of n words gives each of them the n-th root of its probability.
    """
    joined = test.seen_through(train.vocabulary)
    lengths = np.array([len(parts_of(word)) for word in joined.spellings])[joined.spelled]
    unknown = joined.tokens == UNKNOWN
    penalty = np.where(unknown, len(np.unique(joined.spelled[unknown])), 1)
    scores: Scores = {measure: {} for measure in _MEASURES}
    for smoothing, order in _MODELS:
        p = estimate_ngram(train.tokens, train.vocabulary, order, smoothing).probabilities(joined)
        for measure, values in zip(_MEASURES, (p, p / penalty), strict=True):
            name = f"{SMOOTHINGS[smoothing]}, order {order}"
            scores[measure][name] = np.repeat(values ** (1 / lengths), lengths)
    return scores


def _tables(
    title: str, columns: dict[str, tuple[Scores, Scores]], test: Corpus, measures: Iterable[str]
) -> list[Table]:
    """Tabulate for each measure every model's gain, given each column's scores and baseline."""
    units = token_units(test)
    tables = []
    for measure in measures:
        pairs = [(ours[measure], baseline[measure]) for ours, baseline in columns.values()]
        rows = {name: [gain(a[name], b[name], units) for a, b in pairs] for name in pairs[0][0]}
        tables.append(Table(title, f"% lower {measure}", list(columns), rows))
    return tables
