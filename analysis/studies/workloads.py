"""For the study of engines: each model's data, split for training at any size and for testing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.comparing.families.situations import unlabelled
from mixgram.data.corpus import Corpus
from mixgram.data.formats.recognition import Sample
from mixgram.data.formats.text import has_records, is_xml
from mixgram.data.io.files import PathLike, open_all
from mixgram.data.io.records import records_in
from mixgram.data.speech.reading import read_utterances
from mixgram.data.speech.utterances import Utterances, split_words
from mixgram.data.text.reading import read_corpus
from mixgram.data.transliteration.pairs import Pairs, read_pairs
from mixgram.inference.engines import ENGINES
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.core.problem import Model
from mixgram.models.interpolation.model import Interpolation
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.situations.model import SituationHMM
from mixgram.models.topics.model import TopicMixture
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses
from mixgram.runtime.arrays import Ints
from mixgram.runtime.errors import InputError

_COMPONENTS, _VOCAB_SIZE, _TEST_SHARE, _TEST_TOKENS = 8, 2000, 0.2, 50_000
_CLASSES, _LONGEST, _FEWEST_PARTS = 4, 20, 20
_TUNING_SHARE = 0.02  # a few weights need far less text than a table does
_SLOW_SHARE = 0.25  # for the models whose engines cost the most


class Workload(NamedTuple):
    """A model with data to fit it to at any size, and data to test it on.

    Attributes:
        name: The model, as the study's question names it.
        described: The model and its data, in a sentence.
        model: What is fitted.
        sizes: The number of tokens in each part of the training data.
        subset: Returns the training data of the parts with the given numbers.
        test: The held-out data.
        engines: The engines to run.
        share: How much of the study's largest training size this model gets.
    """

    name: str
    described: str
    model: Model
    sizes: Ints
    subset: Callable[[Ints], Any]
    test: Any
    engines: tuple[str, ...] = ENGINES
    share: float = 1.0  # of the study's most tokens


def read_any(path: PathLike, encoding: str | None, **text: Any) -> Corpus | Utterances | Pairs:
    """Read a file as utterances, word pairs or text, whichever it looks like.

    Records with a `sequence` are utterances. NEWS XML and tables with no text field are pairs.
    """
    if str(path) == "-":
        raise InputError("The data is read twice, first for its kind. Give a file, and not -.")
    if _has_field(path, encoding, "sequence"):
        return read_utterances(path, encoding=encoding)
    file = next(open_all(path, encoding))
    sample = Sample.of(file)
    is_table = all("\t" in line for line in sample.lines[:5])
    column = text.get("text_column", "text")
    may_be_pairs = (
        is_table
        or (is_xml(sample) and "<sourcename" in sample.text.lower())
        or has_records(sample, "source")
    )
    if may_be_pairs and not _has_field(path, encoding, column):
        return read_pairs(path, encoding=encoding)
    return read_corpus(path, vocab_size=_VOCAB_SIZE, encoding=encoding, **text)


def _has_field(path: PathLike, encoding: str | None, name: str) -> bool:
    """Return whether a file holds records that have the named field."""
    file = next(open_all(path, encoding))
    try:
        return has_records(Sample.of(file), name) and any(islice(records_in(file, name), 1))
    except InputError:  # the reader that is chosen will report whatever else is wrong
        return False


def workloads(data: Corpus | Utterances | Pairs) -> Iterator[Workload]:
    """Yield a workload for each model that can be fitted to this kind of data."""
    if isinstance(data, Corpus):
        return _of_text(data)
    return _of_speech(data) if isinstance(data, Utterances) else _of_pairs(data)


def _of_text(text: Corpus) -> Iterator[Workload]:
    """Yield the workloads of the topic mixture and of interpolation."""
    _check_enough(text.name, text.sentence_count // 10, "tens of sentences")
    held = text.held_out(_TEST_SHARE, _TEST_TOKENS)
    train = text.take(np.flatnonzero(~held))
    test = text.take(np.flatnonzero(held))
    units = train.units(enough=1000)
    sizes = np.bincount(units, np.diff(train.sentence_offsets)).astype(int)
    yield Workload(
        "the topic mixture",
        f"{_COMPONENTS} unigram topics over {len(text.vocabulary):,} words of {text.name}",
        TopicMixture(order=1, topics=_COMPONENTS),
        sizes,
        lambda parts: train.take(np.flatnonzero(np.isin(units, parts))),
        test,
    )
    stretches = np.array_split(np.arange(train.sentence_count), _COMPONENTS)
    models = [estimate_ngram(train.take(s).tokens, text.vocabulary, 2) for s in stretches]
    matrix = np.column_stack([model.probabilities(test) for model in models])
    tuning = matrix[::2]
    yield Workload(
        "interpolation",
        f"Weights for {_COMPONENTS} bigram models, each of one stretch of {text.name}",
        Interpolation(),
        np.ones(len(tuning), int),
        lambda tokens: tuning[tokens],
        matrix[1::2],
        share=_TUNING_SHARE,
    )


def _of_speech(speech: Utterances) -> Iterator[Workload]:
    """Yield the situation HMM's workload, with sequences cut short so that there are many."""
    pieces = [
        [u._replace(sequence=str(first)) for u in speech[first : min(first + _LONGEST, stop)]]
        for start, stop in pairwise(speech.offsets.tolist())
        for first in range(start, stop, _LONGEST)
    ]
    _check_enough(speech.name, len(pieces), f"sequences of up to {_LONGEST} utterances")
    sizes = np.array([sum(len(split_words(u.best_text, "whitespace")) for u in p) for p in pieces])
    held = int(np.searchsorted(sizes.cumsum(), min(_TEST_SHARE * sizes.sum(), _TEST_TOKENS))) + 1

    def subset(parts: Ints) -> Utterances:
        return unlabelled(Utterances(speech.name, [u for part in parts for u in pieces[part]]))

    yield Workload(
        "the situation HMM",
        f"{_COMPONENTS} hidden states over the 300 commonest words of each sample of {speech.name}",
        SituationHMM(states=_COMPONENTS, vocab_size=300),
        sizes[held:],
        lambda parts: subset(parts + held),
        subset(np.arange(held)),
        share=_SLOW_SHARE,
    )


def _of_pairs(pairs: Pairs) -> Iterator[Workload]:
    """Yield the workloads of the latent classes and of the Dirichlet mixture.

    The units are learned once, from all the training pairs, so that every size shares them.
    """
    _check_enough(pairs.name, len(pairs.by_source) // 5, "fives of words")
    count = min(int(_TEST_SHARE * len(pairs.by_source)), _TEST_TOKENS // 10)
    test, train = pairs.sample(count, np.random.default_rng(0))
    cuts = FixedCuts.of(train)
    classes = Workload(
        "latent classes (lst)",
        f"{_CLASSES} classes over the units of {pairs.name}",
        LatentClasses(_CLASSES),
        cuts.cuts.lengths,
        lambda chosen: replace(cuts, cuts=cuts.cuts.take(chosen)),
        test,
        share=_SLOW_SHARE,
    )
    yield classes
    yield classes._replace(
        name="the Dirichlet mixture (dm-lst)",
        described=f"{classes.described}, too many for NUTS",
        model=DirichletMixture(_CLASSES),
        engines=("em", "svi"),
    )


def _check_enough(name: str, count: int, what: str) -> None:
    """Raise an InputError if data has too few parts, called `what`, to be divided for the study."""
    if count < _FEWEST_PARTS:
        raise InputError(f"{name} is too small to study: that takes {_FEWEST_PARTS} {what}.")
