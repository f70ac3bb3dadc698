"""What in-genre and recent text do for an n-gram model, after Nakagawa, Akamatsu and Nishizaki."""

from collections import Counter
from typing import Any

import numpy as np

from mixgram.analysis.studies import texts
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table, gain, joined_units
from mixgram.data.corpus import Corpus
from mixgram.data.text.proper_nouns import proper_nouns
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.text.selection import day_of
from mixgram.data.vocabulary import BOUNDARY, RESERVED, UNKNOWN
from mixgram.models.adaptation.words import NewWords
from mixgram.models.ngram.estimation import SMOOTHINGS, estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime import progress
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.errors import InputError, warn
from mixgram.tasks.adapting import adapt
from mixgram.tasks.scoring import token_units

_MOST_GENRES = 9
_BACKGROUND_SHARE = 0.4
_PAPER_SPANS = (5, 14)
_PERIODS = (2, 5, 14, 30, 60, 120, 240)
_COVERAGE_DAYS = 30
_METHODS = {
    "Katz, paper's formula": ("katz", "paper"),
    "Kneser-Ney, paper's formula": ("kn", "paper"),
    "Kneser-Ney, default": ("kn", "default"),
}


def study_adaptation(text: Corpus | Source, later: Corpus | Source) -> Study:
    """Repeat Nakagawa, Akamatsu and Nishizaki's experiments on genre and on recent text.

    Args:
        text: Training records, with labels for the tables on genre and dates for those on time.
        later: The records that follow them, to score on.

    Returns:
        A study with the paper's tables. Print it, or call its `save(folder)` for a report.

    Example:
        >>> import mixgram
        >>> study = mixgram.study_adaptation("2023.jsonl", "2024.jsonl")  # doctest: +SKIP
        >>> study.save("adaptation")  # doctest: +SKIP
    """
    train = texts.fairly_capped(texts.each_sentence_once(as_corpus(text)))
    test = texts.without_repeats(as_corpus(later, train), train)
    experiments = []
    if genres := _genres(train, test):
        experiments.append(_genre_experiment(train, test, genres))
    if any(document.date for document in train.documents):
        experiments += _DatedText(train, test).experiments()
    if not experiments:
        raise InputError(
            f"{train.name} has no dates, and no labels that {test.name} has. Add some."
        )
    if len(experiments) < 4:
        warn(f"{train.name} has no {'dates' if genres else 'labels'}: those tables are left out.")
    return Study(
        "Task adaptation",
        "The paper is Nakagawa, Akamatsu and Nishizaki's. "
        f"Trained on the distinct sentences of {train.name} and scored on the {len(test):,} "
        f"tokens of {test.name} in other sentences, with standard errors over documents. In the "
        f"tables about time, the background is a trigram of the oldest {_BACKGROUND_SHARE:.0%} of "
        "each label's documents, and days count back from each label's last. Each "
        "gain is over the unadapted model of the same smoothing.",
        experiments,
    )


def _genres(train: Corpus, test: Corpus) -> list[str]:
    """Return the commonest training labels that the test text has too, if there are several."""
    tested = {document.label for document in test.documents}
    sizes = Counter(d.label for d in train.documents if d.label is not None and d.label in tested)
    return [label for label, _ in sizes.most_common(_MOST_GENRES)] if len(sizes) > 1 else []


def _ngram_model(text: Corpus, order: int, smoothing: str) -> NgramModel:
    """Train a plain n-gram model on a text, in the text's own vocabulary."""
    return estimate_ngram(text.tokens, text.vocabulary, order, smoothing)


def _genre_experiment(train: Corpus, test: Corpus, genres: list[str]) -> Experiment:
    """Measure the gain over a pooled model of each genre's own model, and of adapting to it."""
    parts = [
        [text.documents_where([d.label == genre for d in text.documents]) for text in (train, test)]
        for genre in genres
    ]
    units = [token_units(later) for _, later in parts]
    units.append(joined_units(units))

    def row(ours: list[Floats], pooled: list[Floats]) -> list[Cell]:
        """Return the gain in each genre and then in all together, from token probabilities."""
        ours, pooled = ([*genre, np.concatenate(genre)] for genre in (ours, pooled))
        return list(map(gain, ours, pooled, units))

    tables = []
    for order in (2, 3):
        rows = {}
        with progress.task(f"Genres at order {order}"):
            for smoothing in ("katz", "kn"):
                model = _ngram_model(train, order, smoothing)
                pooled = [model.probabilities(later) for _, later in parts]
                alone = [
                    _ngram_model(own, order, smoothing).probabilities(later) for own, later in parts
                ]
                rows[f"{SMOOTHINGS[smoothing]}, the genre alone"] = row(alone, pooled)
            adapted = [adapt(model, own, add_words=0).probabilities(later) for own, later in parts]
            rows["Kneser-Ney, pooled and adapted"] = row(adapted, pooled)
        title = f"Against the pooled model, order {order}"
        tables.append(Table(title, "% lower perplexity", [*genres, "all"], rows))
    question = "Does a model for each genre beat the pooled model?"
    return Experiment(question, "At order 2, and not at order 3.", tables)


class _DatedText:
    """Training text divided in time: old documents for a background, and newer ones to adapt on.

    Attributes:
        pools: For each label, the numbers of its newer documents, from the oldest on.
        ages: How many days old each newer document is. Those of the background are infinite.
        backgrounds: The trigram of the old documents, by smoothing.
        baselines: Each background's probabilities of the test tokens.
    """

    def __init__(self, train: Corpus, test: Corpus) -> None:
        days = np.array([day_of(document).toordinal() for document in train.documents])
        labels = np.array([document.label or "" for document in train.documents])
        self.pools = []
        self.ages = np.full(len(days), np.inf)
        for label in np.unique(labels):
            own = np.flatnonzero(labels == label)
            own = own[np.argsort(days[own], kind="stable")]
            self.pools.append(pool := own[int(np.ceil(_BACKGROUND_SHARE * len(own))) :])
            self.ages[pool] = days[own[-1] if len(own) >= 100 else days.argmax()] - days[pool]
        if not (self.ages < _PAPER_SPANS[0]).any():
            raise InputError(f"{train.name} has too few documents to divide in time. Give more.")
        old = train.documents_where(np.isinf(self.ages))
        old = old.with_commonest(texts.fair_size(old, len(train.vocabulary) - len(RESERVED)))
        self.train = train.seen_through(old.vocabulary)
        self.test = as_corpus(test, old)
        self.backgrounds = {name: _ngram_model(old, 3, name) for name in ("katz", "kn")}
        self.baselines = {name: m.probabilities(self.test) for name, m in self.backgrounds.items()}

    def experiments(self) -> list[Experiment]:
        """Run the experiments on the age of the added text, on its amount, and on new words."""
        spans = {}
        longest = self.ages[np.isfinite(self.ages)].max()
        for days in _PAPER_SPANS:
            spans[f"last {days} days"], earlier = self.ages < days, self._as_much_earlier(days)
            spans[f"as much as {days}, {np.median(self.ages[earlier]):.0f} days old"] = earlier
        periods = {str(days): self.ages < days for days in _PERIODS if days / 2 <= longest + 1}
        return [
            Experiment(
                "Does the latest text help more than older text?",
                "The last 5 or 14 days lower trigram perplexity by 4 to 15%, and text from six "
                "months earlier helps less.",
                [self._gains("By the text's age", spans)],
            ),
            Experiment(
                "How much does a longer period add?",
                "The gain flattens as the period grows from days to months.",
                [self._gains("By the period's length", periods, "days")],
            ),
            Experiment(
                "How much of the later text do new words cover?",
                "30 days took coverage from 95.2 to 95.8%, and of proper nouns from 69.9 to 82.9%.",
                [self._coverage()],
            ),
        ]

    def _as_much_earlier(self, days: int) -> Flags:
        """Flag as many of each label's oldest pooled documents as it has in its last `days`."""
        chosen = np.zeros(len(self.ages), bool)
        for pool in self.pools:
            chosen[pool[: np.count_nonzero(self.ages[pool] < days)]] = True
        return chosen

    def _gains(self, title: str, columns: dict[str, Flags], x_axis: str | None = None) -> Table:
        """Tabulate each method's gain from adapting on the documents that each column flags."""
        rows: dict[str, list[Cell]] = {name: [] for name in _METHODS}
        with progress.task(title):
            for recent in map(self.train.documents_where, filter(np.any, columns.values())):
                for name, (smoothing, recipe) in _METHODS.items():
                    model = self.backgrounds[smoothing]
                    adapted = adapt(model, recent, add_words=0, smoothing=smoothing, recipe=recipe)
                    p = adapted.probabilities(self.test)
                    baseline = self.baselines[smoothing]
                    rows[name].append(gain(p, baseline, token_units(self.test)))
        names = [name for name, chosen in columns.items() if chosen.any()]
        return Table(title, "% lower perplexity", names, rows, x_axis)

    def _coverage(self) -> Table:
        """Tabulate how much of the test text is known once recent text's new words are added."""
        recent = self.train.documents_where(self.ages < _COVERAGE_DAYS)
        test = self.test
        amounts: dict[str, Any] = {"none": 0, "5,000": 5000, "all": "all"}
        ways = {name: NewWords(amount, False) for name, amount in amounts.items()}
        kinds = {"all words": test.spelled != BOUNDARY}
        if (names := proper_nouns(test)).any():
            ways["proper nouns"] = NewWords("all", True)
            kinds["proper nouns"] = names
        vocabularies = (test.vocabulary.extended(way.among(recent)) for way in ways.values())
        known = [test.seen_through(words).tokens != UNKNOWN for words in vocabularies]
        units = token_units(test)
        rows = {
            kind: [_share(k[chosen], units[chosen]) for k in known]
            for kind, chosen in kinds.items()
        }
        return Table(
            f"By the words added from {_COVERAGE_DAYS} days", "coverage (%)", list(ways), rows
        )


def _share(hits: Flags, units: Ints) -> Cell:
    """Return the percentage of tokens that are hits, with a standard error over their units."""
    residuals = np.bincount(units, hits - hits.mean())
    return Cell(100 * float(hits.mean()), 100 * float(np.linalg.norm(residuals)) / len(hits))
