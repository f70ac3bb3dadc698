"""Finding fixed phrases, and the two ways of putting them into a vocabulary."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import Tally, count_ngrams
from mixgram.data.text.phrases import JOINER, phrases_among
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import RESERVED, UNKNOWN, Vocabulary, commonest
from mixgram.runtime.arrays import Ints
from mixgram.runtime.errors import InputError, check_count, check_recipe, quoted, warn

PAPER_MIN_COUNT = 50
LONGEST_PHRASE = 3


class PhraseCandidate(NamedTuple):
    """A frequent run of words that could become one token.

    Attributes:
        phrase: Its words, joined as a token.
        occurrences: Its count, outside longer candidates.
        gain: That count times the log of how much likelier the run is than its words apart.
    """

    phrase: str
    occurrences: int
    gain: float


def extract(corpus: Corpus, longest: int, min_count: int) -> list[PhraseCandidate]:
    """Return the runs of two to `longest` known words that occur at least `min_count` times.

    An occurrence inside a longer such run does not count.
    """
    tokens, words = corpus.tokens, corpus.vocabulary.words
    index, tally = count_ngrams(tokens, len(words), longest)
    log_shares = np.log(tally.means[index.nodes(1)].clip(1) / len(tokens))
    keep = tally.means >= min_count
    keep[: index.nodes(1).stop] = True
    index = index.restricted(keep)
    counts = tally.means[keep]
    # Until a longer run is taken, the counts stand as they are and the text need not be read again.
    ngrams = index.match_all(tokens) if longest > 2 else None
    runs: list[PhraseCandidate] = []
    inside = np.zeros(len(tokens), bool)  # whether the run that ends here is in a longer one
    for length in range(longest, 1, -1):
        nodes = np.r_[index.nodes(length)]
        rows = index.rows(length, nodes)
        taken = (counts[nodes] >= min_count) & (rows > UNKNOWN).all(axis=1)
        nodes, rows, uses = nodes[taken], rows[taken], counts[nodes[taken]]
        gains = uses * (np.log(uses / len(tokens)) - log_shares[rows].sum(axis=1))
        spelled = (JOINER.join(words[word] for word in row) for row in rows.tolist())
        runs += map(PhraseCandidate, spelled, uses.tolist(), gains.tolist())
        if ngrams is not None and length > 2:
            inside |= np.isin(np.arange(len(index)), nodes).take(ngrams[length - 1])
            inside[:-1] |= inside[1:].copy()
            counts = Tally.of(ngrams[length - 2] * ~inside, len(index)).means
    return runs


def add_phrases(
    text: Corpus | Source,
    phrases: int,
    *,
    longest: int = 2,
    min_count: int = PAPER_MIN_COUNT,
    keep_size: bool = False,
    recipe: str = "default",
) -> Corpus:
    """Find a text's fixed phrases, and make each of them a single token.

    Args:
        text: A corpus, or anything that `read_corpus` reads.
        phrases: The most phrases to add.
        longest: 2 for pairs of words, or 3 for triples too.
        min_count: How often a phrase must occur.
        keep_size: Let phrases compete with words for the vocabulary's places, and not add to them.
        recipe: "paper" takes the commonest runs. The default weighs each count by how strongly the
            words attract each other.

    Returns:
        The corpus with its phrases joined. A model trained on it joins other text by itself.

    Example:
        >>> import mixgram
        >>> corpus = mixgram.add_phrases(["in new york", "new york wins"], 1, min_count=2)
        >>> list(corpus.sentences())
        [['in', 'new␣york'], ['new␣york', 'wins']]
    """
    check_count("phrases", phrases, 1)
    check_count("the longest phrase", longest, 2, LONGEST_PHRASE)
    check_count("a phrase's least count", min_count, 1)
    check_recipe(recipe)
    corpus = as_corpus(text)
    joined = choose_phrases(corpus, phrases, longest, min_count, keep_size, recipe)
    if (found := len(joined.vocabulary.joiner.phrases)) < phrases and not keep_size:
        warn(
            f"{corpus.name} has only {found:,} phrases that occur {min_count} times or more. "
            "Lower --phrase-min-count for more."
        )
    return joined


def choose_phrases(
    corpus: Corpus, most: int, longest: int, min_count: int, keep_size: bool, recipe: str
) -> Corpus:
    """Return the corpus with its `most` best phrases joined into tokens.

    This is the work of `add_phrases`, which explains the options, without its checks and warning.
    """
    if clashes := phrases_among(corpus.spellings):
        raise InputError(
            f"{corpus.name}: {quoted(clashes[0])} has the {JOINER} that joins the words of a "
            "phrase. Give text without phrases, and with another character in its place."
        )
    runs = extract(corpus, longest, min_count)
    runs.sort(key=lambda run: (-(run.occurrences if recipe == "paper" else run.gain), run.phrase))
    chosen = [run.phrase for run in runs[:most]]
    if keep_size:
        return _within_size(corpus, chosen, rounds=1 if recipe == "paper" else len(chosen))
    return corpus.seen_through(_joining(corpus, [*corpus.vocabulary.words, *chosen]))


def _within_size(corpus: Corpus, phrases: list[str], rounds: int) -> Corpus:
    """Return the corpus with phrases joined, under a vocabulary of the size that it had.

    Each of up to `rounds` + 1 passes takes the commonest tokens, splits the phrases that missed the
    cut, and counts again.
    """
    size = len(corpus.vocabulary) - len(RESERVED)
    for _ in range(rounds + 1):
        joined = corpus.seen_through(_joining(corpus, phrases))
        counts: Ints = np.bincount(joined.spelled, minlength=len(joined.spellings))
        kept = [joined.spellings[word] for word in commonest(joined.spellings, counts, size)]
        before = len(phrases)
        phrases = phrases_among(kept)
        if len(phrases) == before:
            break
    return corpus.seen_through(_joining(corpus, kept))


def _joining(corpus: Corpus, tokens: list[str]) -> Vocabulary:
    """Return a vocabulary of these tokens that joins text into the phrases among them."""
    return replace(Vocabulary.of(tokens, corpus.vocabulary.tokenizer), joins=True)
