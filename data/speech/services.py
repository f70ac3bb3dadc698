"""N-best lists in the JSON of Vosk, Google, Azure, Amazon, IBM Watson and Deepgram.

All nest the same thing under different names: a response has a result for each segment of speech,
and a result has alternatives, each with its words and perhaps a confidence.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mixgram.data.io.records import Record
from mixgram.data.speech.hypotheses import parse_score
from mixgram.runtime.errors import InputError

_ALTERNATIVES = ("alternatives", "alternative", "nbest")
_WRAPPERS = (
    "response",
    "results",
    "recognizedphrases",
    "audiofileresults",
    "segmentresults",
    "segments",
    "channels",
    "channel",
)
_WORDS = ("lexical", "transcript", "text", "display", "displaytext")  # the form as spoken is first
#: A result or a response that has one of these, and no alternatives, stands for silence.
_SILENCE = ("recognitionstatus", "resultendtime", "result_end_time", "totalbilledtime")
_DEEPEST = 8


def results_in(record: Record) -> list[dict[str, Any]] | None:
    """Return the final results in a service's response, each as fields with `hypotheses`.

    The answer is None if the record is not a service's response.
    """
    if "partial" in record.fields and "text" not in record.fields:  # Vosk's interim result
        return []
    if not (results := list(_results(record, _DEEPEST))):
        return None
    return [
        {"hypotheses": _hypotheses(result)} | _speaker(result)
        for result in results
        if _is_final(result.fields)
    ]


def hypothesis_records(items: Iterable[Any], place: str) -> list[Record]:
    """Make a record of each entry in a list of hypotheses. A bare string is a hypothesis's text."""
    return [Record.of({"text": item} if isinstance(item, str) else item, place) for item in items]


def _results(record: Record, depth: int) -> Iterator[Record]:
    """Yield the objects in a response that hold alternatives or stand for silence, down
    to `depth`.
    """
    fields = record.fields
    if any(isinstance(fields.get(name), list) for name in _ALTERNATIVES):
        yield record
        return
    inner = [part for name in _WRAPPERS for part in _objects(fields.get(name))] if depth else []
    for part in inner:
        yield from _results(Record.of(part, record.place), depth - 1)
    if not inner and (fields.get("results") == [] or any(name in fields for name in _SILENCE)):
        yield record


def _objects(value: object) -> list[Mapping[str, Any]]:
    """Return the JSON objects that a value is, or that it lists."""
    values = value if isinstance(value, list) else [value]
    return [each for each in values if isinstance(each, Mapping)]


def _is_final(fields: Mapping[str, Any]) -> bool:
    """Return whether a result is final, and not a guess that a streaming service will revise."""
    for name in ("final", "isfinal", "is_final"):
        if name in fields:
            return bool(fields[name])
    is_end = fields.get("recognitionstatus") == "EndOfDictation"
    return not (is_end or fields.get("ispartial") or fields.get("stability"))


def _speaker(result: Record) -> dict[str, Any]:
    """Return a result's `speaker` as a dict of that one field, or an empty dict."""
    return {"speaker": result.fields["speaker"]} if "speaker" in result.fields else {}


def _hypotheses(result: Record) -> list[dict[str, Any]]:
    """Return a result's alternatives, each as a dict with `text` and `score`."""
    given: list[Any] = next(filter(None, map(result.fields.get, _ALTERNATIVES)), [])
    entries = hypothesis_records(given, result.place)
    if not entries and result.fields.get("displaytext"):  # Azure's simple format
        entries = [result]
    texts = [_text(entry) for entry in entries]
    return [
        {"text": text, "score": score} for text, score in zip(texts, _scores(entries), strict=True)
    ]


def _text(entry: Record) -> str:
    """Return an alternative's words, under whichever name the service gives them."""
    if name := next((name for name in _WORDS if name in entry.fields), None):
        return entry.text(name).strip()
    if entry.fields.keys() - {"confidence", "words"}:  # Google leaves out an empty transcript
        raise InputError(
            f"{entry.place}: an alternative has none of {', '.join(_WORDS)}. "
            "Give the service's response as it came."
        )
    return ""


def _scores(entries: list[Record]) -> list[float] | list[None]:
    """Return the alternatives' scores as natural logs, or all None where only their order is known.

    Vosk's confidence is a log likelihood. The others' is a probability, which Google and Watson may
    give for the first alternative alone, leaving the rest out or at 0.
    """
    given = [entry.fields.get("confidence", entry.fields.get("score")) for entry in entries]
    values = [parse_score(v, e.place) for v, e in zip(given, entries, strict=True) if v is not None]
    if len(values) < len(entries):
        return [None] * len(entries)
    if not all(0 <= value <= 1 for value in values):
        return values
    return [math.log(value) for value in values] if all(values) else [None] * len(entries)
