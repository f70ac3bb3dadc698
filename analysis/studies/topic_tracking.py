"""The four experiments of Takahashi, Minematsu and Hirose on following a changing topic."""

import warnings
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from mixgram.analysis.studies.streams import PACES, paced_stream
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table, gain
from mixgram.analysis.studies.texts import fairly_capped
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.interpolation.tuning import PAPER_WINDOW
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, offsets_of
from mixgram.runtime.errors import InputError, InputWarning, check_count
from mixgram.tasks.scoring import token_units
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
    """Streams come from the labelled training text, from later text and from a distant domain."""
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
    bench = _Bench(sources, sentences, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fixed discounts", InputWarning)
        steps = _against_labels, _order_and_window, _number_of_topics, _em_against_bayes
        experiments = []
        with progress.task("Experiments", len(steps)) as advance:
            for step in steps:
                experiments.append(step(bench))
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
    wanted = np.array([document.label in labels for document in text.documents])
    if not len(sentences := np.flatnonzero(wanted[text.sentence_documents])):
        raise InputError(f"{text.name} has none of the training text's labels. Give it a 'label'.")
    return text.take(sentences)


class _Setting(NamedTuple):
    recipe: str
    order: int = _ORDER
    topics: int | str = _TOPICS
    weights: str = "bayes"
    window: int | None = PAPER_WINDOW


class _Bench:
    """The streams, and each model's probabilities for them. Nothing is computed twice."""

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
            return train(sources["closed"], order=order, topics=topics, recipe=recipe, seed=seed)

        @cache
        def scored(setting: _Setting, source: str, pace: str) -> Floats:
            trained = model(setting.recipe, setting.order, setting.topics)
            if setting.topics != 1:
                trained = trained.following(setting.weights, setting.window)
            return trained.probabilities(self.streams[source, pace])

        self.scored = scored

    def gain(self, setting: _Setting, source: str, paces: Iterable[str] = PACES) -> Cell:
        plain = _Setting(setting.recipe, setting.order, topics=1)
        ours, theirs = (
            np.concatenate([self.scored(s, source, p) for p in paces]) for s in (setting, plain)
        )
        units = [token_units(self.streams[source, pace]) for pace in paces]
        firsts = offsets_of([part[-1] + 1 for part in units])[:-1]
        return gain(ours, theirs, np.concatenate(list(map(np.add, units, firsts))))

    def swing(self, setting: _Setting, pace: str) -> Cell:
        """100 times the standard deviation over sentences of the gain in nats a token."""
        plain = _Setting(setting.recipe, topics=1)
        offsets = self.streams["open", pace].sentence_offsets
        logs = np.log(self.scored(setting, "open", pace) / self.scored(plain, "open", pace))
        gains = 100 * np.add.reduceat(logs, offsets[:-1]) / np.diff(offsets)
        squares = (gains - gains.mean()) ** 2
        return Cell(gains.std(), squares.std() / (2 * max(gains.std(), 1e-9) * len(gains) ** 0.5))


def _against_labels(bench: _Bench) -> Experiment:
    kinds: dict[str, int | str] = {"learned topics": _TOPICS, "a topic for each label": "labels"}
    cases = [(source, pace) for source in ("closed", "open") for pace in PACES]
    tables = [
        Table(
            name.capitalize(),
            _GAIN,
            [f"{source}, {pace}" for source, pace in cases],
            {
                kind: [bench.gain(_Setting(recipe, topics=topics), s, [pace]) for s, pace in cases]
                for kind, topics in kinds.items()
            },
        )
        for recipe, name in _RECIPES.items()
    ]
    return Experiment(
        "Are learned topics as good as editorial labels?",
        "labels win on closed text, and learned topics on open text.",
        tables,
    )


def _order_and_window(bench: _Bench) -> Experiment:
    """Static weights are the control: what they gain is smoothing, and not following the text."""
    ways = [
        *(_Setting("", window=window) for window in _WINDOWS),
        _Setting("", weights="static", window=None),
    ]
    tables = [
        Table(
            f"{name.capitalize()}, open text",
            _GAIN,
            [*map(str, _WINDOWS), "static"],
            {
                f"order {n}": [bench.gain(s._replace(recipe=recipe, order=n), "open") for s in ways]
                for n in (1, 2, 3)
            },
            x_axis="window",
        )
        for recipe, name in _RECIPES.items()
    ]
    return Experiment(
        "Which window is best, and at which orders do topics help?",
        "the best window is 10 to 20 tokens; the gain is 12.7% at order 1, 4.3% at order 2 and "
        "nothing at order 3.",
        tables,
    )


def _number_of_topics(bench: _Bench) -> Experiment:
    tables = [
        Table(
            name.capitalize(),
            _GAIN,
            list(map(str, _TOPIC_COUNTS)),
            {
                source: [bench.gain(_Setting(recipe, topics=k), source) for k in _TOPIC_COUNTS]
                for source in bench.sources
            },
            x_axis="topics",
        )
        for recipe, name in _RECIPES.items()
    ]
    return Experiment(
        "How many topics?",
        "8 are best on closed text, 4 on open text and 2 on distant text.",
        tables,
    )


def _em_against_bayes(bench: _Bench) -> Experiment:
    settings = {
        f"{name}, {weights}": _Setting(recipe, weights=weights)
        for recipe, name in _RECIPES.items()
        for weights in ("em", "bayes")
    }
    gains = {
        name: [bench.gain(s, "open", [pace]) for pace in PACES] for name, s in settings.items()
    }
    swings = {name: [bench.swing(s, pace) for pace in PACES] for name, s in settings.items()}
    return Experiment(
        "EM or Bayesian weights?",
        "they are similar on average, but EM's gain swings more from sentence to sentence.",
        [
            Table("Average, open text", _GAIN, list(PACES), gains),
            Table(
                "Swing, open text",
                "sd of a sentence's gain, 0.01 nats a token",
                list(PACES),
                swings,
            ),
        ],
    )
