"""N-best lists for generated commentary: from a stated error model, or from a real recogniser."""

import math
import shutil
import subprocess
import tempfile
import wave
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mixgram.data.speech.word_errors import count_errors
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime import progress
from mixgram.runtime.arrays import Ints, gather_segments, offsets_of, spans
from mixgram.runtime.errors import InputError
from mixgram.tasks.exporting import export

Records: TypeAlias = list[dict[str, Any]]

HYPOTHESES = 10
SIGNAL_TO_NOISE = 14  # dB. In silence, nearly every error is a word that cannot be pronounced
_DRAWS, _LIKE_WORDS, _REDRAWN = 30, 5, 0.15
_DELETED, _INSERTED, _LM_WEIGHT = 0.15, 0.1, 0.3
_GONE = -1
_VOICE = "rms"

ERROR_MODEL = (
    f"Each word is misheard at a fixed rate, and always if training lacks it: {_DELETED:.0%} of "
    f"those are deleted, and the rest replaced, half by one of the {_LIKE_WORDS} words spelled "
    f"most alike and half by a word of the training text. A word is inserted at {_INSERTED:.0%} of "
    f"that rate. Each of {_DRAWS} copies of the result has {_REDRAWN:.0%} of its words heard "
    f"afresh, at a cost of 1 for each change and unit Gaussian noise; {_LM_WEIGHT} times the "
    f"trigram's log probability is added, and the best {HYPOTHESES} are the list."
)


class ErrorModel:
    """A simulated speech recogniser, which mishears words in the way that `ERROR_MODEL` states."""

    def __init__(self, ngram: NgramModel, seed: int) -> None:
        self._ngram, self._seed = ngram, seed
        shares = ngram.frequencies()[ngram.index.nodes(1)][UNKNOWN + 1 :]
        self._cumulative = shares.cumsum() / shares.sum()

    def rate_for(self, records: Records, accuracy: float) -> float:
        """Return the rate of mishearing at which first hypotheses have about this word accuracy."""
        rate = 1 - accuracy
        words = sum(len(record["text"].split()) for record in records)
        for _ in range(3):
            pairs = (
                (r["reference"], r["hypotheses"][0]["text"]) for r in self.lists(records, rate)
            )
            errors = sum(count_errors(said.split(), heard.split()) for said, heard in pairs)
            rate = min(rate * (1 - accuracy) * words / max(errors, 1), 1)
        return rate

    def lists(self, records: Records, rate: float) -> Records:
        """Return the records with an n-best list in place of each text, misheard at `rate`."""
        rng = np.random.default_rng([self._seed, len(records)])
        batches = (records[span] for span in spans(len(records), 2000))
        return [each for batch in batches for each in self._batch_of_lists(batch, rate, rng)]

    def _batch_of_lists(self, records: Records, rate: float, rng: np.random.Generator) -> Records:
        """Make the n-best lists of as many records as can be held in arrays at once."""
        from rapidfuzz.process import cdist

        vocabulary = self._ngram.vocabulary
        texts = [record["text"].split() for record in records]
        spellings, said = np.unique([word for text in texts for word in text], return_inverse=True)
        ids = vocabulary.ids(spellings.tolist())
        first = UNKNOWN + 1
        likeness = cdist(spellings.tolist(), vocabulary.words[first:])
        likeness[likeness == 100] = -1
        alike = first + np.argsort(-likeness, axis=1, kind="stable")[:, :_LIKE_WORDS]

        def hear(words: Ints) -> Ints:
            """Return [word, 2] ids: each word as it is heard, and any word inserted after it."""
            wrong, how, inserts = rng.random((3, len(words)))
            common, extra = first + self._cumulative.searchsorted(rng.random((2, len(words))))
            similar = alike[words, rng.integers(alike.shape[1], size=len(words))]
            error = np.select([how < _DELETED, how < (1 + _DELETED) / 2], [_GONE, similar], common)
            heard = np.where((wrong < rate) | (ids[words] == UNKNOWN), error, ids[words])
            return np.stack([heard, np.where(inserts < _INSERTED * rate, extra, _GONE)], axis=1)

        copies = np.arange(len(texts)).repeat(_DRAWS)
        places, offsets = gather_segments(offsets_of(list(map(len, texts))), copies)
        drawn = (base := hear(said)[places]).copy()
        afresh = np.flatnonzero(rng.random(len(places)) < _REDRAWN)
        drawn[afresh] = hear(said[places[afresh]])
        changes = np.add.reduceat((drawn != base).sum(axis=1), offsets[:-1])
        tokens = np.insert(drawn.ravel(), 2 * offsets[1:], BOUNDARY)
        tokens = tokens[tokens != _GONE].astype(np.int32)
        guesses = Strings.closed(tokens)
        language = self._ngram.log_probabilities(guesses)
        scores = rng.standard_normal(len(changes)) - changes + _LM_WEIGHT * language
        words = guesses._replace(tokens=np.array(vocabulary.words, object)[tokens])
        spelled = list(map(" ".join, words.rows()))
        return [
            _with_list(record, list(zip(spelled[span], scores[span].tolist(), strict=True)))
            for record, span in zip(records, spans(len(scores), _DRAWS), strict=True)
        ]


def missing_for_real_speech() -> list[str]:
    """Return the names of the tools that `real_lists` needs and that are not installed."""
    found = {"flite": shutil.which("flite"), "pocketsphinx": find_spec("pocketsphinx")}
    return [name for name, place in found.items() if not place]


def real_lists(records: Records, ngram: NgramModel, seed: int) -> Records:
    """Return the records with a real recogniser's n-best list in place of each text.

    flite speaks the text into noise, and pocketsphinx recognises it with `ngram` as its language
    model.
    """
    from pocketsphinx import Decoder

    lists, rng = [], np.random.default_rng([seed, len(records)])
    with (
        tempfile.TemporaryDirectory() as folder,
        progress.task("Recognising", len(records)) as advance,
    ):
        arpa = Path(folder, "commentary.arpa")
        sound = Path(folder, "utterance.wav")
        export(ngram, arpa, unknown="<UNK>")
        decoder = Decoder(lm=str(arpa), loglevel="FATAL")
        for record in records:
            decoder.start_utt()
            decoder.process_raw(_in_noise(_spoken(record["text"], sound), rng), full_utt=True)
            decoder.end_utt()
            found = (guess for guess in islice(decoder.nbest() or (), 5 * HYPOTHESES) if guess)
            lists.append(
                _with_list(record, [(g.hypstr, math.log(max(g.score, 1e-300))) for g in found])
            )
            advance()
    return lists


def _spoken(text: str, path: Path) -> bytes:
    """Have flite speak a text into the WAV file at `path`, and return the raw samples."""
    command = ["flite", "-voice", _VOICE, "-t", text, "-o", str(path)]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise InputError(
            f"flite failed ({done.stderr.strip()}). Pass --innings 0 to do without it."
        )
    with wave.open(str(path)) as sound:
        return sound.readframes(sound.getnframes())


def _in_noise(samples: bytes, rng: np.random.Generator) -> bytes:
    """Return 16-bit samples with white noise added, `SIGNAL_TO_NOISE` below their mean power."""
    speech = np.frombuffer(samples, "<i2").astype(float)
    spread = np.sqrt(np.mean(speech**2)) * 10 ** (-SIGNAL_TO_NOISE / 20)
    return rng.normal(speech, spread).clip(-32768, 32767).astype("<i2").tobytes()


def _with_list(record: dict[str, Any], guesses: list[tuple[str, float]]) -> dict[str, Any]:
    """Return a record with the best distinct guesses as its hypotheses, its text as reference."""
    best: dict[str, float] = {}
    for text, score in sorted(guesses, key=lambda guess: -guess[1]):
        best.setdefault(text, score)
    hypotheses = [
        {"text": text, "score": score} for text, score in islice(best.items(), HYPOTHESES)
    ]
    kept = {name: value for name, value in record.items() if name != "text"}
    return kept | {"reference": record["text"], "hypotheses": hypotheses}
