"""N-best lists as Kaldi's nbest-to-linear writes them: tables of words and of costs, by key."""

import re
from collections.abc import Iterator
from pathlib import Path

from mixgram.data.errors import InputError, excerpt, warn
from mixgram.data.io.files import PathLike, TextFile, format_stem, list_files
from mixgram.data.speech.hypotheses import (
    Hypothesis,
    NBestList,
    parse_score,
    score_of_rank,
    without_markers,
)

_WORDS = ("words_text", "text")
_LM_COSTS = ("lm_cost", "lmwt.withlm", "lmwt")
_ACOUSTIC_COSTS = ("ac_cost", "acwt")
_KEY = re.compile(r"(.+)-(\d{1,9})")

#: For each key, the rest of its line, and its place.
_Table = dict[str, tuple[str, str]]


def is_kaldi(file: TextFile) -> bool:
    return bool(re.match(rb"\s*\S+-\d+\s", file.first.text))


def words_table_in(folder: PathLike) -> Path | None:
    return _find(Path(folder), _WORDS)


def read_kaldi(
    file: TextFile, folder: Path | None, acoustic_scale: float, encoding: str | None
) -> list[NBestList]:
    """`file` holds the words. Costs, `words.txt` and `utt2spk` are looked for in `folder`."""

    def beside(*names: str) -> tuple[Path | None, _Table]:
        path = folder and _find(folder, names)
        return path, _table(TextFile.open(path, encoding)) if path else {}

    words = _spelled(_table(file), beside("words.txt")[1])
    costs = [_costs(*beside(*names), words) for names in (_LM_COSTS, _ACOUSTIC_COSTS)]
    if not all(costs):
        if any(costs):
            raise InputError(
                f"{file.name}: only one table of costs is beside it. Add both lm_cost and ac_cost."
            )
        warn(f"{file.name} has no lm_cost and ac_cost beside it, so ranks stand in for scores.")
    utterances: dict[str, list[tuple[int, Hypothesis, str]]] = {}
    for key, (text, place) in words.items():
        if not (parts := _KEY.fullmatch(key)):
            raise InputError(
                f"{place}: the key {excerpt(key)} does not end in a rank, as utterance-1 does. "
                "Give the output of lattice-to-nbest and nbest-to-linear."
            )
        rank, text = int(parts[2]), without_markers(text)
        if all(costs):
            acoustic = -acoustic_scale * costs[1][key]
            hypothesis = Hypothesis(text, acoustic - costs[0][key], acoustic)
        else:
            hypothesis = Hypothesis(text, score_of_rank(max(rank, 1)))
        utterances.setdefault(parts[1], []).append((rank, hypothesis, place))
    speakers = beside("utt2spk")[1]
    return [
        NBestList(
            name,
            speakers[name][0] if name in speakers else _without_last_part(name),
            tuple(hypothesis for _, hypothesis, _ in sorted(rows, key=lambda row: row[0])),
            None,
            rows[0][2],
        )
        for name, rows in utterances.items()
    ]


def _keyed_lines(file: TextFile) -> Iterator[tuple[str, str, str]]:
    """Each line's first word, the rest, and its place."""
    for number, line in enumerate(file.lines(), 1):
        if parts := line.split(maxsplit=1):
            yield parts[0], "".join(parts[1:]).strip(), f"{file.name}, line {number}"


def _without_last_part(name: str) -> str:
    return name[: max(name.rfind("-"), name.rfind("_"), 0)]


def _find(folder: Path, names: tuple[str, ...]) -> Path | None:
    present = {format_stem(path): path for path in list_files(folder, deep=False)}
    spellings = (spelling for name in names for spelling in (name, f"{name}.txt"))
    return next((Path(present[name]) for name in spellings if name in present), None)


def _table(file: TextFile) -> _Table:
    table: _Table = {}
    for key, rest, place in _keyed_lines(file):
        if key in table:
            raise InputError(f"{place}: the key {excerpt(key)} is there twice. Remove one.")
        table[key] = rest, place
    return table


def _costs(path: Path | None, table: _Table, words: _Table) -> dict[str, float]:
    if path is None:
        return {}
    for key in (*words, *table):
        if key not in table or key not in words:
            place, lacking = (words[key][1], path) if key in words else (table[key][1], "the words")
            raise InputError(
                f"{place}: the key {excerpt(key)} is missing from {lacking}. "
                "Give tables from one run of nbest-to-linear."
            )
    return {key: parse_score(*entry) for key, entry in table.items()}


def _spelled(table: _Table, symbols: _Table) -> _Table:
    """Kaldi writes words as numbers, until they are mapped."""
    if not re.fullmatch(r"\s*[0-9][0-9\s]*", " ".join(text for text, _ in table.values())):
        return table
    spellings = {number: word for word, (number, _) in symbols.items()}
    for text, place in table.values():
        if missing := [number for number in text.split() if number not in spellings]:
            raise InputError(
                f"{place}: the words are numbers, and no words.txt beside them has {missing[0]}. "
                "Put the recogniser's there, or map them with int2sym.pl."
            )
    return {
        key: (" ".join(spellings[number] for number in text.split()), place)
        for key, (text, place) in table.items()
    }
