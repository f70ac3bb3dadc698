"""Tiny instances of every model, which can generate data from any parameters."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.corpus import Corpus, Document
from mixgram.data.index import ABSENT
from mixgram.data.text.reading import read_corpus
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.inference.fit import prepare
from mixgram.models.adaptation.model import Adaptation
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import FullProblem, Model, Sites, Table
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.models.ngram.estimation import train_ngram
from mixgram.models.plsa.model import Plsa
from mixgram.models.situations.model import SituationHMM
from mixgram.models.topics.cells import UNLABELLED, Cells
from mixgram.models.topics.problem import TopicProblem
from mixgram.models.transliteration.model import DirichletMixture
from mixgram.runtime.errors import InputWarning

_WORDS = ("a", "b", "c")


class Simulation(NamedTuple):
    """A tiny model that can generate its own data.

    Attributes:
        tables: The prior of each site.
        shapes: The shape of each site's parameters.
        generate: Draws data from log parameters. It returns the problem of that data, and the same
            parameters laid out in that problem's cells.
    """

    tables: Mapping[str, Table]
    shapes: Mapping[str, tuple[int, ...]]
    generate: Callable[[Sites, np.random.Generator], tuple[FullProblem, Sites]]


def _topic_mixture(topics: int = 2, sentences: int = 12, strength: float = 5.0) -> Simulation:
    """Return a simulation of bigram topics whose prior is centred on the uniform distribution.

    The usual centre is estimated from the data, and so is not a prior that could be drawn from.
    """
    vocabulary = Vocabulary.of(_WORDS)
    size = len(vocabulary)
    names = tuple(map(str, range(topics)))
    tables = {
        "weights": DirichletTable.single_row(np.ones(topics)),
        "tables": DirichletTable(np.full(size**2, strength / size), np.arange(size + 1) * size),
    }
    settings = {"order": 2, "strength": strength, "weight_prior": 1.0}

    def generate(logs: Sites, rng: np.random.Generator) -> tuple[FullProblem, Sites]:
        theta = np.exp(logs["tables"]).reshape(size, size, topics)
        tokens = [BOUNDARY]
        for topic in rng.choice(topics, sentences, p=np.exp(logs["weights"])):
            tokens.append(rng.choice(size, p=theta[BOUNDARY, :, topic]))
            while tokens[-1] != BOUNDARY:
                tokens.append(rng.choice(size, p=theta[tokens[-1], :, topic]))
        text = np.array(tokens[1:], np.int32), np.array([0, len(tokens) - 1]), [Document("")]
        cells = Cells.around(Corpus("generated", vocabulary, vocabulary.words, *text), 2, None)
        truth = np.zeros((len(cells), topics))
        rests = cells.nodes == ABSENT
        truth[cells.of_token] = theta[tokens[:-1], tokens[1:]]
        truth[rests] = 1 - cells.centre.totals(truth)[cells.centre.rows[rests]]
        start = rng.dirichlet(np.ones(topics), sentences)
        hidden = np.full(sentences, UNLABELLED)
        problem = TopicProblem(cells, cells.shards(), names, hidden, start, settings)
        return problem, logs | {"tables": np.log(truth.clip(1e-300))}

    return Simulation(tables, {"weights": (topics,), "tables": (size**2, topics)}, generate)


def _interpolation(tokens: int = 30) -> Simulation:
    """Return a simulation of the weights of three fixed unigram models."""
    models = np.random.default_rng(0).dirichlet(np.ones(6), 3)
    phi = np.ones(3)

    def generate(logs: Sites, rng: np.random.Generator) -> tuple[FullProblem, Sites]:
        words = rng.choice(models.shape[1], tokens, p=np.exp(logs["weights"]) @ models)
        return InterpolationProblem(models.T[words], phi, list(_WORDS), None, None), logs

    return Simulation({"weights": DirichletTable.single_row(phi)}, {"weights": (3,)}, generate)


def _replicating(model: Model, data: Any) -> Simulation:
    """Return a simulation of a model whose problem can redraw data in the layout of `data`."""
    problem: Any = prepare(model, data)
    shapes = {name: values.shape for name, values in problem.start.items()}
    return Simulation(
        problem.tables, shapes, lambda logs, rng: (problem.replicate(logs, rng), logs)
    )


def _lines(count: int, seed: int = 0) -> list[str]:
    """Return random lines of four words each."""
    return list(map(" ".join, np.random.default_rng(seed).choice(_WORDS, (count, 4))))


def _utterances() -> list[dict[str, Any]]:
    """Return two sequences of six random utterances."""
    return [{"sequence": number // 6, "text": line} for number, line in enumerate(_lines(12))]


def _adaptation() -> Simulation:
    """Return a simulation of adapting a bigram model to a dozen lines."""
    background = train_ngram(read_corpus(_lines(10)), 2, "wb")
    return _replicating(Adaptation(background), _lines(12, seed=1))


def _dirichlet_mixture() -> Simulation:
    """Return a simulation of two classes of word pairs, over alphabets of two letters."""
    words = [line.replace(" ", "").replace("c", "a") for line in _lines(20)]
    pairs = [(word, word.translate(str.maketrans("ab", "xy"))) for word in words]
    return _replicating(DirichletMixture(classes=2, strength=5.0), pairs)


_BUILDERS: dict[str, Callable[[], Simulation]] = {
    "topics": _topic_mixture,
    "interpolation": _interpolation,
    "situations": lambda: _replicating(SituationHMM(None, 2, 1.0, 1.0), _utterances()),
    "plsa": lambda: _replicating(Plsa(2, 1.0, 1.0), _utterances()),
    "dm-lst": _dirichlet_mixture,
    "adaptation": _adaptation,
}
MODELS = tuple(_BUILDERS)


def simulation(model: str) -> Simulation:
    """Return the simulation of the model with one of the names in `MODELS`."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # of so little text
        return _BUILDERS[model]()
