"""A CTC speech model's emissions: for each clip, a row of scores over the labels for each frame."""

import io
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple, TypeAlias
from zipfile import BadZipFile

import numpy as np

from mixgram.data.io.files import PathLike, display_name, is_folder, list_files
from mixgram.data.io.folders import unreadable
from mixgram.data.speech.keyed import recording_of
from mixgram.data.speech.labels import CtcLabels
from mixgram.runtime.arrays import Floats, evenly_spaced
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import InputError, quoted, warn

#: Files or folders, an array or tensor, a batch or list of those, or a mapping from ids to them.
Emissions: TypeAlias = Any

_SUFFIXES = (".npy", ".npz")
_SIGNATURES = (b"\x93NUMPY", b"PK")
IMPOSSIBLE = -1000.0  # stands in for log 0, so that some text always has a finite score
_PADDING = -100  # what transformers fills the shorter clips of a batch with
_SUM_TOLERANCE = 0.02  # for probabilities that were kept in 16 bits
_FEWEST_TO_JUDGE, _MOST_TO_JUDGE = 100, 200  # frames


class Clip(NamedTuple):
    """One stretch of speech, whose emissions are read when they are needed.

    Attributes:
        id: Its name, or its number from 1.
        recording: The id up to its last `-` or `_`, or else the whole id.
        place: Its file and name, for messages.
        load: Returns its emissions.
    """

    id: Any
    recording: str
    place: str
    load: Callable[[], Any]


def read_clips(source: Emissions) -> list[Clip]:
    """List the clips of some `Emissions`, in order."""
    clips: dict[Any, Clip] = {}
    for number, (name, place, load) in enumerate(_arrays_in(source), 1):
        name = number if name is None else name
        place = place or f"clip {name}"
        if name in clips:
            raise InputError(f"{place}: {clips[name].place} has the same id. Rename one.")
        clips[name] = Clip(name, recording_of(str(name)) or str(name), place, load)
    if not clips:
        name = display_name(source) if isinstance(source, str | os.PathLike) else "the emissions"
        raise InputError(f"{name}: there are no clips. Give arrays, or .npy or .npz files.")
    return list(clips.values())


def _arrays_in(source: Emissions) -> Iterator[tuple[Any, str, Callable[[], Any]]]:
    """Yield each clip's id (or None), its place (or nothing), and a function that loads it."""
    if isinstance(source, str | os.PathLike):
        for path in _files_in(source):
            yield from _arrays_in_file(path)
    elif isinstance(source, Mapping):
        yield from ((name, "", partial(source.__getitem__, name)) for name in source)
    elif isinstance(source, Iterable) and not _is_one_clip(source):
        for item in source:
            yield from _arrays_in(item)
    else:
        yield None, "", lambda: source


def _is_one_clip(value: Any) -> bool:
    """Tell one clip, as an array or as nested lists, from a batch or a list of clips."""
    if hasattr(value, "ndim"):
        return bool(value.ndim < 3)
    rows = value if isinstance(value, list | tuple) else ()
    return bool(rows) and np.ndim(rows[0]) == 1 and len(rows[0]) > 0


def _files_in(path: PathLike) -> list[PathLike]:
    """Return the file itself, or a folder's arrays by name, with `a-2` before `a-10`."""
    if not is_folder(path):
        return [path]
    files = list_files(path)
    if others := [Path(file).name for file in files if Path(file).suffix.lower() not in _SUFFIXES]:
        warn(f"{path}: only .npy and .npz files are read, which leaves out {abridged(others, 3)}.")
    if not (arrays := [file for file in files if Path(file).suffix.lower() in _SUFFIXES]):
        raise InputError(f"{path}: it has no .npy or .npz file. Save a speech model's emissions.")
    return sorted(arrays, key=lambda file: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(file)))


def _arrays_in_file(path: PathLike) -> Iterator[tuple[Any, str, Callable[[], Any]]]:
    """Yield what `_arrays_in` does for a `.npy` or `.npz` file, or for standard input."""
    name = display_name(path)
    piped = sys.stdin.buffer.read() if os.fspath(path) == "-" else None

    def load(key: Any = ...) -> Any:
        with _reading(name):
            stored = np.load(path, "r") if piped is None else np.load(io.BytesIO(piped))
            return stored if key is ... else stored[key]

    def load_member(archive: Any, key: str) -> Any:
        with _reading(f"{name}, {quoted(key)}"):
            return archive[key]

    with _reading(name), Path(path).open("rb") if piped is None else io.BytesIO(piped) as file:
        if not file.read(6).startswith(_SIGNATURES):
            raise ValueError("this is no NumPy file, and audio needs a speech model first")
    stored, stem = load(), Path(path).stem
    if isinstance(stored, Mapping):
        for key in stored:
            yield key, f"{name}, {quoted(key)}", partial(load_member, stored, key)
    elif stored.ndim == 3 and len(stored) > 1:
        for row in range(len(stored)):
            yield f"{stem}.{row + 1}", f"{name}, clip {row + 1}", partial(load, row)
    else:  # mapped again when it is needed, since a folder may outnumber the open files allowed
        yield stem, name, load


@contextmanager
def _reading(place: str) -> Iterator[None]:
    """Turn whatever NumPy raises for a damaged or foreign file into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise unreadable(place, error) from None
    except (ValueError, EOFError, OverflowError, TokenError, BadZipFile, zlib.error) as error:
        raise InputError(
            f"{place}: not readable as emissions ({error}). "
            "Write arrays of numbers with numpy.save or numpy.savez."
        ) from None


def as_frames(emissions: Any, labels: CtcLabels, place: str) -> np.ndarray:
    """Return one clip's array or tensor as an array of frames by labels, or say what is wrong."""
    if hasattr(emissions, "detach"):  # a tensor, perhaps of a type that NumPy lacks
        tensor = emissions.detach().cpu()
        emissions = (tensor.float() if tensor.element_size() < 4 else tensor).numpy()
    wanted = f"Give a row for each frame and a column for each of the {len(labels):,} labels."
    try:
        frames = np.asarray(emissions)
    except ValueError:
        raise InputError(f"{place}: its rows differ in length. {wanted}") from None
    if frames.dtype.kind not in "fiu":
        raise InputError(f"{place}: not an array of real numbers. {wanted}")
    if frames.ndim == 3 and 1 in frames.shape[:2]:  # a batch of one
        frames = frames[0] if len(frames) == 1 else frames[:, 0]
    if frames.shape in ((0,), (0, 0)):
        return np.zeros((0, len(labels)))
    if frames.ndim != 2:
        raise InputError(f"{place}: its shape is {frames.shape}. {wanted}")
    if frames.shape[1] == len(labels):
        return frames
    if len(frames) == len(labels):
        raise InputError(f"{place}: its shape is {frames.shape}, which looks transposed. {wanted}")
    raise InputError(
        f"{place}: the emissions have {frames.shape[1]:,} columns, and there are {len(labels):,} "
        "labels. Give the labels of the model that made them, with its blank and any added tokens."
    )


def log_probabilities(frames: np.ndarray, labels: CtcLabels, place: str, before: int) -> Floats:
    """Return frames of logits, log probabilities or probabilities as natural log probabilities.

    Each frame is judged alone, so chunks give what the whole does. The blank takes the probability
    of every label that spells nothing. `before` counts the clip's earlier frames, for messages.
    """
    logs = np.array(frames, float, order="C")
    highest = logs.max(axis=1)
    if not np.isfinite(highest).all():
        row = int(np.isfinite(highest).argmin())
        found = "NaN" if np.isnan(highest[row]) else "infinite"
        raise InputError(
            f"{place}, frame {before + row + 1}: a value is {found}. "
            "Compute the emissions again, in 32 bits if they were in 16."
        )
    if len(rows := np.flatnonzero((highest >= 0) & (logs[:, 0] >= 0) & (highest < 1.01))):
        rows = rows[logs[rows].min(axis=1) >= 0]
        sum_to_one = abs(logs[rows].sum(axis=1) - 1) < _SUM_TOLERANCE
        if not sum_to_one.all():
            warn(
                f"{place}: some frames lie between 0 and 1 but do not sum to 1, so they are read "
                "as logits. Cut off any padding, and keep every label's column."
            )
        with np.errstate(divide="ignore"):
            logs[rows[sum_to_one]] = np.log(logs[rows[sum_to_one]])
        highest[rows] = logs[rows].max(axis=1)
    if len(rows := np.flatnonzero(highest == _PADDING)):
        rows = rows[logs[rows].min(axis=1) == _PADDING]
        logs[rows] = np.where(np.arange(len(labels)) == labels.blank, _PADDING, -np.inf)
    logs -= highest[:, None]
    powers = np.exp(logs)
    logs[:, labels.silent] = -np.inf
    with np.errstate(divide="ignore"):
        logs[:, labels.blank] = np.log(powers[:, labels.silent].sum(axis=1))
    logs -= np.log(powers.sum(axis=1))[:, None]
    return np.maximum(logs, IMPOSSIBLE, out=logs)


def greedy_text(frames: np.ndarray, labels: CtcLabels) -> str:
    """Return the text of each frame's likeliest label, without repeats and blanks."""
    best = frames.argmax(axis=1)
    best[frames.max(axis=1) == _PADDING] = labels.blank
    return " ".join(labels.spell(best[np.diff(best, prepend=-1) != 0]).split())


def check_blank(frames: np.ndarray, labels: CtcLabels, place: str) -> None:
    """Warn if a letter behaves as the blank should, as under labels in the wrong order."""
    if len(frames) >= _FEWEST_TO_JUDGE:
        best = frames[evenly_spaced(len(frames), _MOST_TO_JUDGE)].argmax(axis=1)
        shares = np.bincount(best, minlength=len(labels)) / len(best)
        top = int(shares.argmax())
        if labels.spellings[top].strip() and shares[top] > 0.3 and shares[labels.blank] < 0.1:
            warn(
                f"{place}: {quoted(labels.names[top])} (column {top}) is the likeliest label in "
                f"{shares[top]:.0%} of the frames, as a blank would be. "
                "Check the order of the labels, and --blank."
            )
