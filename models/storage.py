"""Saving and loading models. A model is a tree of frozen dataclasses with arrays at its leaves.

Only the classes named in `KINDS` are ever built from a file, and each checks its own arrays. The
names of kinds and of their fields are part of the format: see docs/formats.md before changing one.
"""

import dataclasses
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from mixgram.data.io.container import Arrays, damaged, is_container, read_container, write_container
from mixgram.data.io.files import PathLike
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.predictor import Predictor
from mixgram.runtime.errors import EncodingError, InputError

Kind = TypeVar("Kind", bound=Predictor)

MAX_PARTS = 100_000
#: The classes that a model file may hold, and their modules.
KINDS = {
    "Vocabulary": "data.vocabulary",
    "NgramIndex": "data.index",
    "NgramModel": "models.ngram.predictor",
    "PackedCounts": "models.ngram.predictor",
    "Mixture": "models.interpolation.predictor",
    "Static": "models.interpolation.trackers",
    "Window": "models.interpolation.trackers",
    "Filter": "models.interpolation.trackers",
    "ModelList": "models.interpolation.components",
    "Widened": "models.interpolation.widening",
    "Recent": "models.adaptation.expert",
    "Gated": "models.gates.predictor",
    "Gate": "models.gates.gate",
    "Caches": "models.gates.caches",
    "Whole": "models.gates.experts",
    "Orders": "models.gates.experts",
    "Classes": "models.gates.experts",
    "TopicNgrams": "models.topics.components",
    "SparseColumns": "models.topics.components",
    "SituationModel": "models.situations.predictor",
    "Rules": "models.rules.rules",
    "WordScorer": "models.word_pairs.evidence",
    "LogLinear": "models.word_pairs.predictor",
    "PairTable": "models.word_pairs.paper",
    "Rescorer": "models.rescoring.situations",
    "TopicStates": "models.situations.topic_states",
    "PlsaModel": "models.plsa.predictor",
    "Script": "data.transliteration.scripts",
    "Transliterator": "models.transliteration.predictor",
    "Units": "models.alignment.units",
    "Aligner": "models.alignment.aligner",
    "JointNgrams": "models.transliteration.joint",
    "Decoder": "models.transliteration.decoder",
    "ClassUnigrams": "models.transliteration.classes",
    "ClassNgrams": "models.transliteration.classes",
    "ContextModel": "models.transliteration.context",
    "Mirrored": "models.transliteration.scorers",
    "TargetNgrams": "models.transliteration.scorers",
    "TargetLength": "models.transliteration.scorers",
}


def save(model: object, path: PathLike) -> None:
    packer = _Packer()
    packer.pack(model)
    write_container(path, packer.objects, packer.arrays)


def load(path: PathLike, *, encoding: str | None = None, tokenize: str | None = None) -> Any:
    """Open a model file of any kind, or read an ARPA file, compressed or not.

    Args:
        encoding, tokenize: For an ARPA file, which says neither: its own encoding, and how to
            split the text that it will be given.
    """
    if not is_container(path, or_stump=True):
        from mixgram.models.ngram.arpa_reader import read_arpa

        return read_arpa(path, encoding, tokenize or "whitespace")
    if tokenize is not None:
        raise InputError(f"{path} remembers its own tokeniser. Leave out --tokenize.")
    descriptions, arrays = read_container(path)
    objects: list[Any] = []
    sizes: list[int] = []  # of each object as a tree, which sharing parts can make exponential
    try:
        for description in descriptions:
            kind = description["kind"]
            if kind not in KINDS:
                raise InputError(f"it holds a {kind!r}, which may need a newer mixgram")
            parts: list[int] = []
            fields = _unpack({"mapping": description["fields"]}, objects, arrays, parts)
            sizes.append(1 + sum(sizes[part] for part in parts))
            if sizes[-1] > MAX_PARTS:
                raise InputError(f"it is made of over {MAX_PARTS:,} parts")
            objects.append(getattr(import_module(f"mixgram.{KINDS[kind]}"), kind)(**fields))
        if not isinstance(objects[-1], Predictor):
            raise InputError("it holds no model")
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise damaged(path, str(error)) from None
    return objects[-1]


def load_as(
    kind: type[Kind], path: PathLike, text_encoding: str | None = None, tokenize: str | None = None
) -> Kind:
    """A command's `--encoding` is for its text, and for an ARPA file only if that is in doubt."""
    try:
        model = load(path, tokenize=tokenize)
    except EncodingError:
        if text_encoding is None:
            raise
        model = load(path, encoding=text_encoding, tokenize=tokenize)
    if not isinstance(model, kind):
        raise InputError(
            f"{path} holds {model.noun}, and this needs {kind.noun}. Give one of those."
        )
    return model


def as_model(kind: type[Kind], model: object) -> Kind:
    """For functions that take either a model or the path of one."""
    if isinstance(model, str | os.PathLike):
        return load_as(kind, model)
    if not isinstance(model, kind):
        raise InputError(f"Give {kind.noun} first, or its path, and not a {type(model).__name__}.")
    return model


def as_language_model(model: object) -> LanguageModel:
    return as_model(LanguageModel, model)  # type: ignore[type-abstract]


def contents_of(value: Any) -> Iterator[Any]:
    """A model and everything that it is made of, outermost first."""
    if isinstance(value, tuple):
        for item in value:
            yield from contents_of(item)
    elif dataclasses.is_dataclass(value):
        yield value
        yield from contents_of(tuple(getattr(value, f.name) for f in dataclasses.fields(value)))


class _Packer:
    """Lists objects after their parts. A part that several share is stored once."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: Arrays = {}
        self._references: dict[int, Any] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.pack(item) for item in value]
        if isinstance(value, dict):
            return {"mapping": {name: self.pack(item) for name, item in value.items()}}
        if id(value) not in self._references:
            self._references[id(value)] = self._store(value)
        return self._references[id(value)]

    def _store(self, value: Any) -> dict[str, Any]:
        if isinstance(value, bytes | np.ndarray):
            name = str(len(self.arrays))
            is_bytes = isinstance(value, bytes)
            self.arrays[name] = np.frombuffer(value, np.uint8) if is_bytes else np.asarray(value)
            return {"bytes" if is_bytes else "array": name}
        kind = type(value).__name__
        if type(value).__module__ != f"mixgram.{KINDS.get(kind)}":
            raise InputError(
                f"A {kind} cannot be saved: model files hold mixgram's own models only."
            )
        fields = {f.name: self.pack(getattr(value, f.name)) for f in dataclasses.fields(value)}
        self.objects.append({"kind": kind, "fields": fields})
        return {"object": len(self.objects) - 1}


def _unpack(value: Any, objects: list[Any], arrays: Arrays, used: list[int]) -> Any:
    """The numbers of the objects that it refers to are added to `used`."""
    match value:
        case list():
            return tuple(_unpack(item, objects, arrays, used) for item in value)
        case {"mapping": items}:
            return {name: _unpack(item, objects, arrays, used) for name, item in items.items()}
        case {"object": number}:
            used.append(range(len(objects)).index(number))
            return objects[number]
        case {"array": name}:
            return arrays[name]
        case {"bytes": name}:
            return arrays[name].tobytes()
    return value
