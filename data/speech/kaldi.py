"""N-best lists as Kaldi's nbest-to-linear writes them: tables of words and of costs, by key."""

import re
from pathlib import Path

from mixgram.data.formats.speech import KALDI_ACOUSTIC_COSTS, KALDI_KEY, KALDI_LM_COSTS, TableName
from mixgram.data.io.files import TextFile
from mixgram.data.speech.hypotheses import (
    Hypothesis,
    NBestList,
    parse_score,
    score_of_rank,
    without_markers,
)
from mixgram.data.speech.keyed import Table, check_same_keys, find_table, read_table, recording_of
from mixgram.runtime.errors import InputError, quoted, warn


def read_kaldi(
    file: TextFile, folders: list[Path], acoustic_scale: float, encoding: str | None
) -> list[NBestList]:
    """Read Kaldi's table of words in `file` as N-best lists, with the tables that go with it.

    Args:
        file: The table, with keys such as `utterance-1`.
        folders: The file's own, which has its costs, and then any above it that may have the
            `words.txt` and `utt2spk` that parallel jobs share. Standard input has none.
        acoustic_scale: The weight of the acoustic costs, which Kaldi stores unscaled.
        encoding: That of the other tables.
    """

    def shared(kind: str) -> Table:
        """Read the nearest table of this kind in `folders`, or return an empty one."""
        path = next(filter(None, (find_table(folder, [kind]) for folder in folders)), None)
        return read_table(TextFile.open(path, encoding)) if path else {}

    def costs_of(kinds: tuple[str, ...]) -> dict[str, float]:
        """Read this job's costs by key, from a table of any of these names, if there is one."""
        if not (folders and (path := find_table(folders[0], kinds, TableName.of(file.name).job))):
            return {}
        check_same_keys(words, table := read_table(TextFile.open(path, encoding)), path)
        return {key: parse_score(*entry) for key, entry in table.items()}

    if not (words := read_table(file)):
        return []
    if re.fullmatch(r"\s*[0-9][0-9\s]*", " ".join(text for text, _ in words.values())):
        words = _spelled(words, shared("words"), file.name)
    lm_costs, acoustic_costs = costs_of(KALDI_LM_COSTS), costs_of(KALDI_ACOUSTIC_COSTS)
    if bool(lm_costs) != bool(acoustic_costs):
        raise InputError(
            f"{file.name}: only one table of costs is beside it. Add both lm_cost and ac_cost."
        )
    if not lm_costs:
        warn(f"{file.name} has no lm_cost and ac_cost beside it, so ranks stand in for scores.")
    utterances: dict[str, list[tuple[int, Hypothesis, str]]] = {}
    for key, (text, place) in words.items():
        if not (parts := KALDI_KEY.fullmatch(key)):
            raise InputError(
                f"{place}: the key {quoted(key)} does not end in a rank, as utterance-1 does. "
                "Give the output of lattice-to-nbest and nbest-to-linear."
            )
        rank, text = int(parts[2]), without_markers(text)
        if lm_costs:
            acoustic = -acoustic_scale * acoustic_costs[key]
            hypothesis = Hypothesis(text, acoustic - lm_costs[key], acoustic)
        else:
            hypothesis = Hypothesis(text, score_of_rank(max(rank, 1)))
        utterances.setdefault(parts[1], []).append((rank, hypothesis, place))
    speakers = shared("utt2spk")
    return [
        NBestList(
            name,
            speakers[name][0] if name in speakers else recording_of(name),
            tuple(hypothesis for _, hypothesis, _ in sorted(rows, key=lambda row: row[0])),
            None,
            rows[0][2],
        )
        for name, rows in utterances.items()
    ]


def _spelled(table: Table, symbols: Table, name: str) -> Table:
    """Return a table of word ids with the ids replaced by their words from `symbols`, or words.txt.

    If the numbers are themselves all words of the vocabulary, the table is returned as it is.
    """
    spellings = {number: word for word, (number, _) in symbols.items()}
    used = {number for text, _ in table.values() for number in text.split()}
    if used <= symbols.keys():
        if used <= spellings.keys():
            warn(
                f"{name}: its numbers are words of words.txt, so they are read as written. "
                "If they are the ids of words instead, map them with int2sym.pl."
            )
        return table
    for text, place in table.values():
        if missing := [number for number in text.split() if number not in spellings]:
            raise InputError(
                f"{place}: the words are numbers, and no words.txt beside them has {missing[0]}. "
                "Put the recogniser's there, even if the numbers are the words themselves."
            )
    return {
        key: (" ".join(spellings[number] for number in text.split()), place)
        for key, (text, place) in table.items()
    }
