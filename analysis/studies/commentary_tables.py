"""The measures of the commentary study: of recognised lists, and of text alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixgram.analysis.studies.recognisers import Records
from mixgram.analysis.studies.study import Cell, Table, percent
from mixgram.data.speech.reading import read_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterances
from mixgram.data.speech.word_errors import Rate, count_errors, error_rate
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rescoring.situations import Rescorer
from mixgram.models.situations.predictor import Decoded, SituationModel
from mixgram.tasks.situations.measures import word_measures
from mixgram.tasks.situations.training import tuned_on_lists

CONTROL = "trigram and length retuned"
GAIN = "gain over retuning"
_STRUCTURING = ["structuring", "by half inning"]


class Recipes(NamedTuple):
    """The paper's model without topics and with them, and our default."""

    situations: SituationModel
    both: SituationModel
    default: SituationModel


def recognition_table(title: str, models: Recipes, dev: Records, test: Records) -> Table:
    """Tune the models on the `dev` n-best lists, and tabulate each method's scores on `test`."""
    tuning, lists = read_utterances(dev), read_utterances(test)
    tuned = Recipes(*(tuned_on_lists(model, tuning) for model in models))
    decoded = {name: model.decode(lists) for name, model in tuned._asdict().items()}
    chosen = {name: [answer.text for answer in answers] for name, answers in decoded.items()}
    texts = {
        "plain recognition": [u.guesses[0].text for u in lists],
        CONTROL: _second_pass(tuned.situations.second_pass, lists),
        "situations": chosen["situations"],
        "topic HMM": _second_pass(tuned.both.second_pass, lists),
        "both": chosen["both"],
        "default": chosen["default"],
        "oracle": [min((g.text for g in u.guesses), key=_errors_in(u.best_text)) for u in lists],
    }
    errors = {
        name: np.array([_errors_in(u.best_text)(t) for u, t in zip(lists, heard, strict=True)])
        for name, heard in texts.items()
    }
    words, games = [len(u.best_text.split()) for u in lists], [u.sequence for u in lists]
    rows = {}
    for name, heard in texts.items():
        accuracy, f = word_measures(lists, heard, tuned.both.rules.keywords, "whitespace")
        gain = None if name == CONTROL else error_rate(errors[CONTROL] - errors[name], words, games)
        rates = [accuracy, gain, f, None, None]
        if name in decoded:
            model = getattr(tuned, name)
            rates[-2:] = _structuring(decoded[name], test), _by_half_inning(model, heard, test)
        rows[name] = list(map(_percent, rates))
    return Table(title, "percent", ["word accuracy", GAIN, "keyword F", *_STRUCTURING], rows)


def text_table(title: str, models: Recipes, records: Records) -> Table:
    """Tabulate structuring accuracy on text with no errors, as published and by default."""
    texts, rows = [record["text"] for record in records], {}
    for name, model in {"as published": models.both, "default": models.default}.items():
        rates = _structuring(model.decode(records), records), _by_half_inning(model, texts, records)
        rows[name] = list(map(_percent, rates))
    live = _structuring(list(models.default.follow(records)), records)
    return Table(
        title, "percent", _STRUCTURING, rows | {"default, live": [*map(_percent, (live, None))]}
    )


def _second_pass(second: Rescorer | None, lists: Utterances) -> list[str]:
    """Return each list's best hypothesis by the trigram and any topic HMM, without situations."""
    assert second is not None
    text = Transcript.heard(lists, second.ngram.vocabulary, np.full(len(lists), HIDDEN))
    guesses = [guess for utterance in lists for guess in utterance.guesses]
    chain, _ = second.follow(text, second.totals(text, guesses), second.topic_scores(text)[:, 0])
    return [guesses[row].text for row in chain.best_path().rows]


def _errors_in(reference: str) -> Callable[[str], int]:
    """Return a function that counts a text's word errors."""
    return lambda text: count_errors(reference.split(), text.split())


def _structuring(decoded: list[Decoded], records: Records) -> Rate:
    """Return the share of pitches after which the whole situation is right."""
    pitches = np.array([record["pitch"] for record in records])
    right = [a.situation == r["situation"] for a, r in zip(decoded, records, strict=True)]
    return error_rate(pitches & right, pitches, [record["sequence"] for record in records])


def _by_half_inning(model: SituationModel, texts: list[str], records: Records) -> Rate:
    """Return the structuring of these texts when the third outs are given, which then do not count.

    So a miss spoils at most its own half inning.
    """
    rows, counted = [], []
    for text, before, record in zip(texts, [records[0], *records], records, strict=False):
        is_same_game = before["sequence"] == record["sequence"]
        is_given = is_same_game and before["situation"]["half"] != record["situation"]["half"]
        situation = record["situation"] if is_given else None
        rows.append({"sequence": record["sequence"], "text": text, "situation": situation})
        counted.append(record | {"pitch": record["pitch"] and not is_given})
    return _structuring(model.decode(rows, given=True), counted)


def _percent(rate: Rate | None) -> Cell:
    """Return a rate as a cell in percent, or an empty cell for a rate that was not measured."""
    return Cell(np.nan) if rate is None else percent(rate.value, rate.standard_error)
