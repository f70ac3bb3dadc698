"""N-best lists in records: one for each list, one for each hypothesis, or a service's response."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from mixgram.data.io.records import Record
from mixgram.data.speech.hypotheses import Hypothesis, NBestList, parse_score, score_of_rank
from mixgram.data.speech.services import hypothesis_records, results_in
from mixgram.runtime.errors import InputError

SHAPE = '{"hypotheses": [{"text": "ball two", "score": -3.5}]}'
_SCORES = ("score", "acoustic", "situation_scores")


def with_responses_opened(records: Iterable[Record], text: str = "text") -> Iterator[Record]:
    """Yield the records, with a speech service's response replaced by a record for each result.

    The new records have `hypotheses`. One that has those already, or the field `text`, is kept.
    """
    for record in records:
        is_ours = "hypotheses" in record.fields or text in record.fields
        if is_ours or (results := results_in(record)) is None:
            yield record
            continue
        for number, result in enumerate(results, 1):
            fields = {name: record.fields.get(name) for name in ("sequence", "speaker", "id")}
            if len(results) == 1:  # the user's own fields, such as a reference, are then its own
                fields = record.fields
            elif name := record.label("id"):
                fields["id"] = f"{name}-{number}"
            yield Record(fields | result, record.place)


def lists_in(records: Iterable[Record]) -> Iterator[NBestList]:
    """Yield the N-best lists in some records.

    The first record tells whether each is a whole list, or one hypothesis with its list's `id`.
    """
    records = with_responses_opened(records)
    for first in records:
        names = first.fields.keys()
        is_a_hypothesis = names >= {"id", "text"} and names & {"score", "rank"}
        given = chain([first], records)
        for record in _grouped(given) if is_a_hypothesis and "hypotheses" not in names else given:
            yield nbest_of(record.having(["hypotheses"]))


def nbest_of(record: Record) -> NBestList:
    """Return the N-best list in a record that has `hypotheses`."""
    entries = hypothesis_records(_items(record), record.place)
    scored = [any(entry.fields.get(name) is not None for name in _SCORES) for entry in entries]
    if any(scored) and not all(scored):
        raise InputError(
            f"{record.place}: hypothesis {scored.index(False) + 1} has no 'score'. Give each one."
        )
    hypotheses = tuple(_hypothesis(entry, rank) for rank, entry in enumerate(entries, 1))
    reference = None if record.fields.get("reference") is None else record.text("reference")
    name = record.label("id")
    number = record.fields["id"] if name and type(record.fields["id"]) is int else name
    return NBestList(
        number, record.label("sequence"), hypotheses, reference, record.place, record.fields
    )


def _items(record: Record) -> list[Any] | tuple[Any, ...]:
    """Return the entries of a record's `hypotheses`, which a table's cell may hold as JSON."""
    items = record.fields.get("hypotheses")
    if isinstance(items, str):
        try:
            items = json.loads(items)
        except (ValueError, RecursionError):
            items = None
    if not isinstance(items, list | tuple):
        raise InputError(f"{record.place}: 'hypotheses' must be a list, as in {SHAPE}.")
    for item in items:  # a record would take NaN for a missing value
        if isinstance(item, Mapping) and isinstance(item.get("score"), float):
            parse_score(item["score"], record.place)
    return items


def _grouped(rows: Iterable[Record]) -> Iterator[Record]:
    """Gather rows of one hypothesis each into a record with `hypotheses` for each `id`."""
    groups: dict[tuple[str | None, str], list[Record]] = {}
    for row in rows:
        if (name := row.having(["text"]).label("id")) is None:
            raise InputError(f"{row.place}: the 'id' is blank. Give each hypothesis its list's.")
        groups.setdefault((row.label("sequence"), name), []).append(row)
    for group in groups.values():
        if "rank" in group[0].fields:
            group.sort(key=lambda row: parse_score(row.fields.get("rank"), row.place))
        hypotheses = [_entry(row) for row in group]
        shared = {name: value for name, value in group[0].fields.items() if name != "text"}
        yield Record(shared | {"hypotheses": hypotheses}, group[0].place)


def _entry(row: Record) -> dict[str, Any]:
    """Return the text and scores of one hypothesis's row, checked while its line is still known."""
    given = [name for name in ("score", "acoustic") if row.label(name)]
    scores = {name: parse_score(row.fields[name], row.place) for name in given}
    return {"text": "" if row.fields["text"] is None else row.text("text"), **scores}


def _hypothesis(entry: Record, rank: int) -> Hypothesis:
    """Make a hypothesis of a record. With no `score`, its acoustic scores or its rank stand in."""
    score, acoustic = (
        None if entry.fields.get(name) is None else parse_score(entry.fields[name], entry.place)
        for name in ("score", "acoustic")
    )
    if (by_situation := entry.fields.get("situation_scores")) is not None:
        if not (isinstance(by_situation, Mapping) and by_situation):
            raise InputError(
                f"{entry.place}: 'situation_scores' must be an object, such as "
                '{"question": -3.5, "answer": -4.0}.'
            )
        by_situation = {str(k): parse_score(v, entry.place) for k, v in by_situation.items()}
    if score is None and acoustic is not None:
        score = acoustic
    elif score is None and by_situation:  # with every situation equally likely
        score = float(np.logaddexp.reduce([*by_situation.values()]) - np.log(len(by_situation)))
    return Hypothesis(
        entry.text("text"), score_of_rank(rank) if score is None else score, acoustic, by_situation
    )
