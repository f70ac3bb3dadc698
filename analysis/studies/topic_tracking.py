"""The four experiments of Takahashi, Minematsu and Hirose on following a changing topic."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.studies.streams import PACES, paced_stream
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table, gain, joined_units
from mixgram.analysis.studies.texts import fairly_capped
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.interpolation.paper import PAPER_WINDOW
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, InputWarning, check_count
from mixgram.tasks.scoring import perplexity, token_units
from mixgram.tasks.training import train

_LABELS = 17
_ORDER, _TOPICS = 2, 8  # wherever an experiment does not vary them
_WINDOWS = (2, 5, 10, 20, 50, 100)
_TOPIC_COUNTS = (2, 4, 8, 16)
_RECIPES = {"paper": "published recipe", "default": "mixgram's default"}
_GAIN = "% lower perplexity than the plain n-gram"


def study_topic_tracking(
    text: Corpus | Source,
    later: Corpus | Source,
    distant: Corpus | Source | None = None,
    *,
    sentences: int = 1000,
    seed: int = 0,
) -> Study:
    """Repeat Takahashi, Minematsu and Hirose's experiments on following a changing topic.

    Models are scored on streams that change label at three paces, drawn from the training text
    ("closed"), from later text ("open") and from any distant text.

    Args:
        text: Training records, with two or more values of `label`.
        later: Later records with the same labels.
        distant: Text from another domain.
        sentences: The length of each stream.
        seed: Fixes the streams and the training.

    Returns:
        A study with the paper's tables. Print it, or call its `save(folder)` for a report.

    Example:
        >>> import mixgram
        >>> print(mixgram.study_topic_tracking("2023.jsonl", "2024.jsonl"))  # doctest: +SKIP
    """
    check_count("sentences", sentences, 2)
    check_count("seed", seed, 0)
    corpus = fairly_capped(as_corpus(text))
    counts = Counter(d.label for d in corpus.documents if d.label is not None)
    labels = {label for label, _ in counts.most_common(_LABELS)}
    if len(labels) < 2:
        raise InputError(f"{corpus.name} needs records with two or more values of 'label'.")
    sources = {
        "closed": _labelled(corpus, labels),
        "open": _labelled(as_corpus(later, corpus), labels),
    }
    if distant is not None:
        sources["distant"] = as_corpus(distant, corpus)
    streams = _PacedStreams(sources, sentences, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fixed discounts", InputWarning)
        steps = _against_labels, _order_and_window, _number_of_topics, _em_against_bayes
        experiments = []
        with progress.task("Experiments", len(steps)) as advance:
            for step in steps:
                experiments.append(step(streams))
                advance()
    method = (
        "The paper is Takahashi, Minematsu and Hirose's. "
        f"Models are trained on the documents of {corpus.name} under its {len(labels)} commonest "
        f"labels ({len(sources['closed']):,} tokens). Each stream has {sentences:,} sentences. "
        f"Unless varied: order {_ORDER}, {_TOPICS} topics, Bayesian weights on {PAPER_WINDOW} "
        "tokens, all three paces together. Each recipe is compared with the plain n-gram of its "
        "smoothing, on one vocabulary, so the gains are also those in adjusted perplexity."
    )
    return Study("Following the topic", method, experiments)


def _labelled(text: Corpus, labels: set[str]) -> Corpus:
    """Return the sentences of the documents that have one of these labels, refusing if none do."""
    wanted = np.array([document.label in labels for document in text.documents])
    if not len(sentences := np.flatnonzero(wanted[text.sentence_documents])):
        raise InputError(f"{text.name} has none of the training text's labels. Give it a 'label'.")
    return text.take(sentences)


class _Setting(NamedTuple):
    """How a model is trained (`recipe`, `order`, `topics`) and how it follows the text."""

    recipe: str
    order: int = _ORDER
    topics: int | str = _TOPICS
    weights: str = "bayes"
    window: int | None = PAPER_WINDOW

    @property
    def plain(self) -> "_Setting":
        """The n-gram model of the same recipe and order, without topics."""
        return _Setting(self.recipe, self.order, topics=1)


class _PacedStreams:
    """The test streams, by source and pace, and each model's probabilities for them.

    Each model is trained, and each stream scored by it, only once.
    """

    def __init__(self, sources: dict[str, Corpus], sentences: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.sources = list(sources)
        self.streams = {
            (source, pace): paced_stream(text, pace, sentences, rng)
            for source, text in sources.items()
            for pace in PACES
        }

        @cache
        def model(recipe: str, order: int, topics: int | str) -> LanguageModel:
            text = sources["closed"]
            return train(text, order=order, topics=topics, model="topics", recipe=recipe, seed=seed)

        @cache
        def scored(setting: _Setting, source: str, pace: str) -> Floats:
            trained = model(setting.recipe, setting.order, setting.topics)
            if setting.topics != 1:
                trained = trained.following(setting.weights, setting.window)
            return trained.probabilities(self.streams[source, pace])

        self.scored = scored

    def gain(self, setting: _Setting, source: str, paces: Iterable[str] = PACES) -> Cell:
        """Return a setting's gain over the plain n-gram on one source's streams, in percent."""
        ours, theirs = (self._probabilities(s, source, paces) for s in (setting, setting.plain))
        units = [token_units(self.streams[source, pace]) for pace in paces]
        return gain(ours, theirs, joined_units(units))

    def perplexity(self, setting: _Setting, source: str, paces: Iterable[str] = PACES) -> Cell:
        """Return a setting's perplexity on one source's streams."""
        return Cell(perplexity(self._probabilities(setting, source, paces)))

    def _probabilities(self, setting: _Setting, source: str, paces: Iterable[str]) -> Floats:
        return np.concatenate([self.scored(setting, source, pace) for pace in paces])

    def swing(self, setting: _Setting, pace: str) -> Cell:
        """Return how much a setting's gain varies from sentence to sentence on open text.

        That is the standard deviation of a sentence's gain, in hundredths of a nat a token.
        """
        plain = setting.plain
        offsets = self.streams["open", pace].sentence_offsets
        logs = np.log(self.scored(setting, "open", pace) / self.scored(plain, "open", pace))
        gains = 100 * np.add.reduceat(logs, offsets[:-1]) / np.diff(offsets)
        squares = (gains - gains.mean()) ** 2
        return Cell(gains.std(), squares.std() / (2 * max(gains.std(), 1e-9) * len(gains) ** 0.5))


class _Case(NamedTuple):
    """What one cell of a table measures: a setting, on some streams of one source."""

    setting: _Setting
    source: str
    paces: Iterable[str] = PACES


def _gain_tables(
    streams: _PacedStreams,
    title: str,
    columns: list[str],
    rows: Mapping[str, list[_Case]],
    x_axis: str | None = None,
) -> list[Table]:
    """Return a table of the cases' gains, and one of their perplexities and the plain n-gram's."""
    gains = {name: [streams.gain(*case) for case in row] for name, row in rows.items()}
    plains: dict[str, list[Cell]] = {}
    for name, row in rows.items():
        cells = [streams.perplexity(case.setting.plain, *case[1:]) for case in row]
        if cells not in plains.values():
            plains[f"plain n-gram for {name}"] = cells
    if len(plains) == 1:
        plains = {"plain n-gram": plains.popitem()[1]}
    ours = {name: [streams.perplexity(*case) for case in row] for name, row in rows.items()}
    return [
        Table(title, _GAIN, columns, gains, x_axis),
        Table(title, "perplexity", columns, ours | plains, x_axis),
    ]


def _recipe_tables(
    streams: _PacedStreams,
    title: str,
    rows: Mapping[str, Any],
    columns: Mapping[str, Any],
    case_of: Callable[[str, Any, Any], _Case],
    x_axis: str | None = None,
) -> list[Table]:
    """Return the gains and the perplexities of each recipe, whose name fills the braces in `title`.

    `rows` and `columns` map headings to values, for `case_of(recipe, row, column)`.
    """
    tables = []
    for recipe, name in _RECIPES.items():
        cases = {key: [case_of(recipe, r, c) for c in columns.values()] for key, r in rows.items()}
        heading = title.format(name.capitalize())
        tables += _gain_tables(streams, heading, list(columns), cases, x_axis)
    return tables


def _against_labels(streams: _PacedStreams) -> Experiment:
    """Compare learned topics with a topic for each label, on closed and open text at each pace."""

    def case_of(recipe: str, topics: int | str, case: tuple[str, str]) -> _Case:
        source, pace = case
        return _Case(_Setting(recipe, topics=topics), source, [pace])

    kinds = {"learned topics": _TOPICS, "a topic for each label": "labels"}
    cases = {", ".join(case): case for case in product(("closed", "open"), PACES)}
    tables = _recipe_tables(streams, "{}", kinds, cases, case_of)
    return Experiment(
        "Are learned topics as good as editorial labels?",
        "labels win on closed text, and learned topics on open text.",
        tables,
    )


def _order_and_window(streams: _PacedStreams) -> Experiment:
    """Measure the gain on open text at each n-gram order and each length of window.

    Static weights are the control: what they gain is smoothing, and not following the text.
    """

    def case_of(recipe: str, order: int, window: int | None) -> _Case:
        weights = "static" if window is None else "bayes"
        return _Case(_Setting(recipe, order, weights=weights, window=window), "open")

    orders = {f"order {order}": order for order in (1, 2, 3)}
    windows = {str(window or "static"): window for window in (*_WINDOWS, None)}
    tables = _recipe_tables(streams, "{}, open text", orders, windows, case_of, "window")
    return Experiment(
        "Which window is best, and at which orders do topics help?",
        "the best window is 10 to 20 tokens; the gain is 12.7% at order 1, 4.3% at order 2 and "
        "nothing at order 3.",
        tables,
    )


def _number_of_topics(streams: _PacedStreams) -> Experiment:
    """Measure the gain on each source of text as the number of topics grows."""

    def case_of(recipe: str, source: str, topics: int) -> _Case:
        return _Case(_Setting(recipe, topics=topics), source)

    sources = {source: source for source in streams.sources}
    tables = _recipe_tables(
        streams, "{}", sources, {str(k): k for k in _TOPIC_COUNTS}, case_of, "topics"
    )
    published = "8 are best on closed text, 4 on open text and 2 on distant text."
    return Experiment("How many topics?", published, tables)


def _em_against_bayes(streams: _PacedStreams) -> Experiment:
    """Compare EM's weights with Bayesian ones, by their mean gain and by how much it swings."""
    settings = {
        f"{name}, {weights}": _Setting(recipe, weights=weights)
        for recipe, name in _RECIPES.items()
        for weights in ("em", "bayes")
    }
    cases = {name: [_Case(s, "open", [pace]) for pace in PACES] for name, s in settings.items()}
    swings = {name: [streams.swing(s, pace) for pace in PACES] for name, s in settings.items()}
    swing_measure = "sd of a sentence's gain, 0.01 nats a token"
    tables = [
        *_gain_tables(streams, "Average, open text", list(PACES), cases),
        Table("Swing, open text", swing_measure, list(PACES), swings),
    ]
    published = "they are similar on average, but EM's gain swings more from sentence to sentence."
    return Experiment("EM or Bayesian weights?", published, tables)
