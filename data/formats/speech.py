"""The formats of utterances and of recognisers' lists, and how each is told from the others."""

import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mixgram.data.formats.recognition import TABLE, TEXT, Format, Sample, recognise
from mixgram.data.formats.text import has_records
from mixgram.data.io import tables
from mixgram.data.io.files import PathLike, TextFile, format_stem, read_lines

#: Julius's lines for an input that gave no result. It does write "teminated".
JULIUS_FAILURE = r"<(?:search failed|input (?:rejected|ter?minated))"
#: Kaldi's key for a hypothesis: the utterance and the rank.
KALDI_KEY = re.compile(r"(.+)-(\d{1,9})")
KALDI_WORDS = ("words_text", "text")
KALDI_LM_COSTS = ("lm_cost", "lmwt.withlm", "lmwt")
KALDI_ACOUSTIC_COSTS = ("ac_cost", "acwt")

_KALDI_COSTS = KALDI_LM_COSTS + KALDI_ACOUSTIC_COSTS
_KALDI_DATA = ("utt2spk", "spk2utt", "wav.scp", "segments", "feats.scp", "cmvn.scp", "spk2gender")
_COMPANIONS = (*_KALDI_COSTS, *_KALDI_DATA, "lmwt.nolm", "words", "score", "token", "token_int")
_JULIUS_MODULE = re.compile(r"(?m)^[ \t>]*<(?:RECOG|REJECTED|START(?:PROC|RECOG)|INPUT STATUS)")
_JULIUS_LOG = re.compile(
    rf"(?m)^[ \t]*(?:sentence1:|pass1_best:|{JULIUS_FAILURE})|\A\s*STAT: |^STAT: .*\n(?i:stat): "
)
_ID = re.compile(r"(?=.*\d)(?:.*_.*|.+-.+-.+|[A-Za-z].*\d)")
_NEARLY_ALL = 0.9


def _first_words(sample: Sample) -> list[str]:
    return [line.split()[0] for line in sample.lines]


def _has_ranked_keys(sample: Sample) -> bool:
    """Tell whether lines start with keys such as `utt-1`, and most utterances have a first rank."""
    keys = [key for word in _first_words(sample) if (key := KALDI_KEY.fullmatch(word))]
    names = {key[1] for key in keys}
    with_a_first = {key[1] for key in keys if key[2] in ("0", "1")}
    return len(keys) > _NEARLY_ALL * len(sample.lines) and 2 * len(with_a_first) > len(names)


def _is_surely_kaldi(sample: Sample) -> bool:
    """Return whether a file that might be plain speech is Kaldi's N-best table.

    Speech may itself start like a key, with a score such as `3-2` or a name such as `F-1`.
    """
    is_scores = sample.share_matching(r"\s*\d{1,3}-\d+(\s.*)?") > 0.5
    return len(sample.lines) > 1 and _has_ranked_keys(sample) and not is_scores


def _has_ids(sample: Sample) -> bool:
    """Return whether every line starts with a different word that looks like an utterance's id."""
    words = _first_words(sample)
    return len(set(words)) == len(words) > 2 and all(map(_ID.fullmatch, words))


def _is_json(sample: Sample) -> bool:
    """Return whether a sample opens JSON. A pipe may have delivered only the first brace so far."""
    return sample.starts_like_json() or bool(re.fullmatch(r"\s*(\[\s*)?\{\s*", sample.text))


JSON = Format("json", "JSON", _is_json)
JULIUS_MODULE = Format(
    "julius-module", "Julius's module output", lambda s: bool(_JULIUS_MODULE.search(s.text))
)
JULIUS = Format("julius", "Julius's output", lambda s: bool(_JULIUS_LOG.search(s.text)))
KALDI = Format("kaldi", "Kaldi's lists", _has_ranked_keys)
ESPNET = Format("espnet", "ESPnet's lists")  # known by its folders
KEYED = Format("keyed", "Kaldi's text, with an id before each utterance", _has_ids)

#: In the order in which they are tried. Where utterances may be plain text, Kaldi needs more proof.
_LISTS = (JSON, JULIUS_MODULE, JULIUS, KALDI, ESPNET)
_SURELY_KALDI = KALDI._replace(fits=_is_surely_kaldi)
_UTTERANCES = (JSON, JULIUS_MODULE, JULIUS, _SURELY_KALDI, ESPNET, KEYED, TABLE)


def list_format(file: TextFile, named: str | None, by_neighbours: Format | None) -> Format:
    """Return the format of a file of N-best lists.

    The one that the user `named` comes first, then the one that the files beside it show, and then
    the one that its content shows.
    """
    if by_neighbours and named is None:
        return by_neighbours
    return recognise(file, _LISTS, TABLE, named)


def utterance_format(
    file: TextFile, named: str | None, by_neighbours: Format | None, key: str, names_a_column: bool
) -> Format:
    """Return the format of a file of utterances, which may also hold N-best lists.

    Args:
        file: The open file, which is left unread.
        named: The format that the user named, if any.
        by_neighbours: The format that the files beside it show, if any.
        key: The column that would hold a table's text.
        names_a_column: Whether the user named any column, and so expects a table.
    """
    format = recognise(file, _UTTERANCES, TEXT, named)
    if named is not None or format == JSON:
        return format
    if by_neighbours:
        return by_neighbours
    if _has_header(file, key):
        return TABLE
    if format in (TEXT, KEYED) and (names_a_column or has_records(Sample.of(file), key)):
        return TABLE
    return TABLE if format == TEXT and b"\t" in file.first.text else format


def list_columns(file: TextFile) -> list[str] | None:
    """Return the columns by which a table's header shows that it holds N-best lists, or None."""
    shapes = ["hypotheses"], ["id", "text"]
    return next((names for names in shapes if tables.layout_by_header(_head(file), names)), None)


def _head(file: TextFile) -> list[str]:
    """Return the lines in which a header is sought, and leave the file unread."""
    return list(islice(read_lines([file.first]), tables.HEADER_SEARCH_LINES))


def has_column(file: TextFile, name: str) -> bool:
    """Return whether a file has a header of several columns, one of which has this name."""
    layout = tables.layout_by_header(_head(file), [name])
    return layout is not None and len(layout.columns) > 1


def _has_header(file: TextFile, key: str) -> bool:
    """Return whether a file has a header with the text's column `key`, or another of an
    utterance's.

    A table that lacks the text's column must be refused, and not be taken for plain lines.
    """
    names = key, "sequence", "situation", "speaker", "hypotheses"
    return bool(tables.layout_by_header(_head(file)[:1], [key])) or any(
        has_column(file, name) for name in names
    )


class TableName(NamedTuple):
    """The parts of a Kaldi table's name: `ac_cost.3.gz` is of the kind `ac_cost`, from job `3`."""

    kind: str
    job: str

    @classmethod
    def of(cls, path: PathLike) -> "TableName":
        name = format_stem(path).removesuffix(".txt")
        kind, _, job = name.rpartition(".")
        return cls(kind, job) if job.isdecimal() else cls(name, "")


def is_words_table(path: PathLike) -> bool:
    """Return whether a file is named as Kaldi's and ESPnet's tables of words are."""
    return TableName.of(path).kind in KALDI_WORDS


def is_companion(path: PathLike) -> bool:
    """Return whether a file is named like a table that Kaldi or ESPnet keeps beside its words."""
    return TableName.of(path).kind in _COMPANIONS


def espnet_rank(table: Path) -> int | None:
    """Return 3 for a table in ESPnet's folder `3best_recog`, and None for one in no such folder."""
    found = re.fullmatch(r"(\d{1,9})best_recog", table.absolute().parent.name)
    return int(found[1]) if found else None


def format_by_neighbours(words: Path, neighbours: Iterable[Path]) -> Format | None:
    """Return `KALDI` or `ESPNET` if a table of words lies among that tool's files, or else None."""
    job = TableName.of(words).job
    beside = {name.kind for name in map(TableName.of, neighbours) if name.job == job}
    if beside.intersection(_KALDI_COSTS):
        return KALDI
    is_a_rank = espnet_rank(words) is not None
    return ESPNET if is_a_rank or ("score" in beside and format_stem(words) == "text") else None


def is_only_text_of(path: Path, folder: list[Path]) -> bool:
    """Return whether `path` is a table of words, and the other files of its folder only describe
    it.
    """
    others = [other for other in folder if other != path]
    is_data = any(TableName.of(other).kind in _KALDI_DATA for other in others)
    return is_words_table(path) and bool(others) and (is_data or all(map(is_companion, others)))
