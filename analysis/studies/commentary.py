"""Sako, Takiguchi and Ariki's experiments on situations, on generated baseball commentary."""

import numpy as np

from mixgram.analysis.studies import recognisers
from mixgram.analysis.studies.commentary_tables import (
    CONTROL,
    GAIN,
    Recipes,
    recognition_table,
    text_table,
)
from mixgram.analysis.studies.commentary_text import HABITS, PARTS, Commentator, read_games
from mixgram.analysis.studies.recognisers import ErrorModel, Records
from mixgram.analysis.studies.study import Experiment, Study, Table
from mixgram.data.io.files import PathLike, display_name
from mixgram.data.io.writing import make_folder, writing_text
from mixgram.data.speech.reading import read_utterances
from mixgram.inference.fit import fit
from mixgram.models.ngram_hmm.model import NgramHMM
from mixgram.models.situations.model import SituationHMM
from mixgram.runtime import progress
from mixgram.runtime.display import counted, json_line
from mixgram.runtime.errors import InputError, check_count, warn
from mixgram.tasks.situations.training import RescoringParts

PAPERS_ACCURACY = 0.65
_HELD_SHARE = 1 / 15  # of the games, for tuning and again for testing
_CALIBRATION = 1000
_CONDITIONS = {"score restated": True, "score never said": False}
_QUESTIONS = {
    "Do situations and topics help recognition?": (
        "situations and the topic HMM each gained under a point of word accuracy. Its commentary "
        "was real, and Japanese, so its figures cannot be compared with these."
    ),
    "How well is plain text structured?": "it structured only real, recognised speech.",
    "And with a real recogniser?": "it used Julius.",
}


def generate_commentary(
    games: PathLike, *, restates: bool = True, seed: int = 0
) -> dict[str, Records]:
    """Generate commentary for a file of games, and return "train", "dev" and "test" records.

    The first games are for the test, and the last for tuning. Unless it `restates` them, the
    commentary never says the count, the outs or the inning.
    """
    if len(plays := read_games(games)) < len(PARTS):
        raise InputError(
            f"{display_name(games)} has {counted(len(plays), 'game')}. Give three or more."
        )
    held = max(1, round(_HELD_SHARE * len(plays)))
    parts = plays[held:-held], plays[-held:], plays[:held]
    speakers = (Commentator(name, seed, restates) for name in PARTS)
    return {
        name: [record for game in part for record in speaker.describe(game)]
        for name, part, speaker in zip(PARTS, parts, speakers, strict=True)
    }


def study_commentary(
    games: PathLike, *, innings: int = 2, keep: PathLike | None = None, seed: int = 0
) -> Study:
    """Recognise and structure generated baseball commentary, as published and by our default.

    Everything is measured twice: with a commentator who restates the score, and one who never does.

    Args:
        games: A file with a record for each pitch: its `sequence`, `event`, `batter`, `pitcher` and
            `outs_made`, and the `inning`, `half`, `outs`, `balls` and `strikes` before it.
        innings: How many innings of a test game flite speaks and pocketsphinx recognises. With 0,
            only simulated recognition is studied.
        keep: A folder in which to keep the generated records and n-best lists.
        seed: Fixes the commentary, the simulated errors and the training.

    Returns:
        A study with the paper's tables. Print it, or call its `save(folder)` for a report.

    Example:
        >>> import mixgram
        >>> print(mixgram.study_commentary("games.jsonl", innings=0))  # doctest: +SKIP
    """
    check_count("innings", innings, 0)
    check_count("seed", seed, 0)
    note, tables, method = "", [], ""
    if innings and (missing := recognisers.missing_for_real_speech()):
        note, innings = f" No real recogniser was run, for want of {' and '.join(missing)}.", 0
        warn(f"{note.strip()} Install that, or pass --innings 0.")
    for condition, restates in _CONDITIONS.items():
        data = generate_commentary(games, restates=restates, seed=seed)
        tables.append(_measured(condition, data, innings, seed))
        method = method or _method(data)
        if keep is not None:
            _save(data, keep, "generated" if restates else "generated-unsaid")
    experiments = [
        Experiment(question, published, list(pair), _finding(pair))
        for (question, published), *pair in zip(_QUESTIONS.items(), *tables, strict=False)
    ]
    return Study("Structuring generated commentary", method + note, experiments)


def _measured(condition: str, data: dict[str, Records], innings: int, seed: int) -> list[Table]:
    """Return a table for each question that can be answered. The lists are added to `data`."""
    models = _trained(data["train"], data["dev"], seed)
    second = models.default.second_pass
    assert second is not None
    errors = ErrorModel(second.ngram, seed)
    with progress.task("Making lists"):
        rate = errors.rate_for(data["dev"][:_CALIBRATION], PAPERS_ACCURACY)
        data |= {f"{name}-lists": errors.lists(data[name], rate) for name in PARTS[1:]}
    title = f"Simulated lists, {condition}, {rate:.0%} misheard"
    tables = [
        recognition_table(title, models, data["dev-lists"], data["test-lists"]),
        text_table(f"Text without errors, {condition}", models, data["test"]),
    ]
    if innings:
        for name, count in (("dev", -(-innings // 2)), ("test", innings)):
            said = _first_innings(data[name], count)
            data[f"{name}-speech"] = recognisers.real_lists(said, second.ngram, seed)
        title = f"flite and pocketsphinx, {condition}, {counted(len(said), 'utterance')}"
        tables.append(recognition_table(title, models, data["dev-speech"], data["test-speech"]))
    return tables


def _save(data: dict[str, Records], folder: PathLike, prefix: str) -> None:
    for name, records in data.items():
        with writing_text(make_folder(folder) / f"{prefix}-{name}.jsonl.gz") as file:
            file.writelines(json_line(record) + "\n" for record in records)


def _trained(records: Records, dev: Records, seed: int) -> Recipes:
    train = read_utterances(records)
    paper = fit(SituationHMM("baseball", recipe="paper"), train, "em", seed=seed)
    pairs, default = paper.predictor(), fit(NgramHMM("baseball", method="best"), train, seed=seed)
    return Recipes(
        RescoringParts(paper, topics=0).added_to(pairs),
        RescoringParts(paper).added_to(pairs),
        RescoringParts(default).added_to(default.predictor(dev)),
    )


def _finding(tables: list[Table]) -> str:
    """Say what holds in a question's tables, of which there is one for each condition."""
    sentences = []
    for condition, table in zip(_CONDITIONS, tables, strict=True):
        cells = {
            name: dict(zip(table.columns, row, strict=True)) for name, row in table.rows.items()
        }
        ours, theirs = cells["default"], cells.get("both") or cells["as published"]
        sentences.append(
            f"With the {condition}, the default structures {ours['structuring'].value:.0f}% of the "
            f"pitches and the published recipe {theirs['structuring'].value:.0f}%."
        )
        if CONTROL in cells:
            gains = (
                (name, cells[name][GAIN]) for name in ("situations", "topic HMM", "both", "default")
            )
            better = [name for name, gain in gains if gain.value > 2 * (gain.error or np.inf)]
            sentences.append(
                "Ahead of the retuned trigram in word accuracy, by two standard errors: "
                f"{', '.join(better) or 'none'}."
            )
    return " ".join(sentences)


def _first_innings(records: Records, innings: int) -> Records:
    """Return the records of the first `innings` innings of the first game."""
    game = [record for record in records if record["sequence"] == records[0]["sequence"]]
    return game[: 1 + sum(record["situation"]["inning"] <= innings for record in game)]


def _method(data: dict[str, Records]) -> str:
    """Return the paragraph that tells how the study's data and n-best lists were made."""
    games = [len({record["sequence"] for record in data[name]}) for name in PARTS]
    new = np.mean([record["new_wording"] for record in data["test"]])
    return (
        "The paper is Sako, Takiguchi and Ariki's. These figures cannot be compared with its own, "
        "and say nothing of real commentary. This is generated, from templates, for the given "
        f"games: {games[0]} to train on, {games[1]} to tune on and the first {games[2]} to test. "
        f"One commentator restates the count after {HABITS['count']:.0%} of the pitches that leave "
        "one, and often the outs and the inning; the other never does. Both chatter, often with "
        f"the keywords, before {HABITS['chatter']:.0%} of the plays. {new:.0%} of the first's test "
        "utterances use wording that neither training nor tuning saw. The rows situations, topic "
        "HMM and both are the published recipe, and the oracle takes each list's best hypothesis. "
        "By half inning, each third out is given, and the chosen words are decoded again. "
        f"Simulated lists: {recognisers.ERROR_MODEL} The rate is set on the tuning games, for a "
        f"word accuracy of {PAPERS_ACCURACY:.0%}. Speech has white noise "
        f"{recognisers.SIGNAL_TO_NOISE} dB below it."
    )
