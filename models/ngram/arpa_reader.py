"""Reading ARPA files as KenLM, SRILM, IRSTLM and pocketsphinx write them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixgram.data.index import MAX_ORDER, NgramIndex
from mixgram.data.io.files import Block, PathLike, display_name, is_folder, read_blocks
from mixgram.data.io.kinds import start_of
from mixgram.data.text.phrases import phrases_among
from mixgram.data.text.splitting import END_OF_LINE, split
from mixgram.data.vocabulary import BOUNDARY, SENTENCE_START, UNKNOWN, Vocabulary
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime import progress
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.display import counted
from mixgram.runtime.errors import BinaryFileError, EncodingError, InputError, quoted, warn

_HEADING = re.compile(rb"(?m)^[ \t]*\\(data\\|end\\|\d+-grams:)[ \t]*$")
_COUNT = re.compile(rb"\s*ngram\s+(\d{1,9})\s*=\s*(\d{1,18})\s*")
_START, _UNLISTED = -1, -2  # numbers for <s>, and for a word that is not among the unigrams
_MISSING_UNKNOWN = 1e-100  # as in KenLM
_MALFORMED = "The file is malformed or cut short."
_MODEL_FIRST = "Give the model first and the text second."
_REMEDY = "Write the file again with the tool that made it."


class _Entries(NamedTuple):
    """Lines of one section: n-grams as rows of word numbers, and their two log10 columns."""

    ngrams: Ints
    log_probabilities: Floats
    log_backoffs: Floats


def read_arpa(
    path: PathLike, encoding: str | None = None, tokenizer: str = "whitespace"
) -> NgramModel:
    """Return the model in an ARPA file, or raise an `InputError` that names the line at fault."""
    name = display_name(path)
    if is_folder(path):
        raise InputError(f"{name} is a folder, where a model belongs. {_MODEL_FIRST}")
    with progress.task(f"Reading {name}"):
        parser = _ArpaParser(name)
        try:
            for heading, block in _blocks_with_headings(path, encoding):
                parser.feed(heading, block)
        except EncodingError:
            # The encoding is beside the point in a text that was given in the model's place.
            if Path(path).is_file() and b"\\data\\" not in start_of(Path(path)).replace(b"\0", b""):
                raise _no_model(name) from None
            raise
        return _assemble(name, *parser.finish(), tokenizer)


def _no_model(name: str) -> InputError:
    return InputError(
        f"{name}: neither a mixgram model nor an ARPA file, which has a \\data\\ line. "
        f"{_MODEL_FIRST}"
    )


def _blocks_with_headings(
    path: PathLike, encoding: str | None
) -> Iterator[tuple[bytes | None, Block]]:
    """Yield the file's text in blocks cut at headings, each with the heading just before it.

    The heading is None where a block continues a section.
    """
    try:
        blocks = read_blocks(path, encoding)
        first = list(islice(blocks, 1))
    except BinaryFileError:
        raise InputError(
            f"{display_name(path)}: a binary file, but not a whole mixgram model. Give a model "
            "file (not compressed) or an ARPA file; other toolkits' binary models cannot be read. "
            f"{_MODEL_FIRST}"
        ) from None
    for block in chain(first, blocks):
        heading, start, line = None, 0, block.line
        for found in _HEADING.finditer(block.text):
            text = block.text[start : found.start()]
            yield heading, Block(text, block.name, line)
            heading = found[1]
            start = found.end()
            line += text.count(b"\n")
        yield heading, Block(block.text[start:], block.name, line)


class _ArpaParser:
    """Takes a file's blocks in order: preamble, counts, a section for each order, the end."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.declared: list[int] = []
        self.sections: list[list[_Entries]] = []
        self.numbers = {"</s>": BOUNDARY, "<unk>": UNKNOWN, SENTENCE_START: _START}
        self.begun = self.ended = False
        self.last_line = 1

    def feed(self, heading: bytes | None, block: Block) -> None:
        """Parse the next block, which follows `heading` or continues the present section."""
        if self.ended:
            return
        if not self.begun and heading != b"data\\":
            if block.line == 1 and block.text.lstrip().startswith((b"iARPA", b"qARPA")):
                raise InputError(
                    f"{self.name}, line 1: IRSTLM's iARPA and qARPA formats are not ARPA. "
                    "Convert iARPA with compile-lm --text=yes; for qARPA, use the unquantised file."
                )
            return
        if heading is not None:
            self._turn_to(heading, block.place(0))
        if self.ended:
            return
        self.last_line = block.line + block.text.rstrip().count(b"\n")
        if self.sections:
            self.sections[-1].append(self._parse_entries(block, len(self.sections)))
        else:
            self._parse_counts(block)

    def finish(self) -> tuple[list[str], list[_Entries]]:
        """Check that the file was whole, and return its words and the entries of each order."""
        if not self.begun:
            raise _no_model(self.name)
        if not self.ended:
            raise InputError(
                f"{self.name}, line {self.last_line}: the file is cut short, with no \\end\\ line. "
                "Copy it again."
            )
        words = [word for word in self.numbers if word != SENTENCE_START]
        joined = [map(np.concatenate, zip(*parts, strict=True)) for parts in self.sections]
        return words, [_Entries(*columns) for columns in joined]

    def _turn_to(self, heading: bytes, place: str) -> None:
        """Check the section that a heading ends, and open the next. `place` is for messages."""
        if not self.begun:
            self.begun = True
            return
        if not self.declared:
            raise InputError(f"{place}: no line such as 'ngram 1=5' follows \\data\\. {_REMEDY}")
        if order := len(self.sections):
            found = sum(len(entries.ngrams) for entries in self.sections[-1])
            if found != self.declared[order - 1]:
                raise InputError(
                    f"{place}: the header declares {self.declared[order - 1]} {order}-grams, "
                    f"but their section has {found}. {_REMEDY}"
                )
        self.ended = heading == b"end\\" and not any(self.declared[order:]) and order > 0
        expected = f"{order + 1}-grams:" if order < len(self.declared) else "end\\"
        if not self.ended and heading != expected.encode():
            raise InputError(f"{place}: expected \\{expected}, not \\{heading.decode()}. {_REMEDY}")
        if not self.ended:
            self.sections.append([])

    def _parse_counts(self, block: Block) -> None:
        """Note the number of n-grams that each of the header's lines declares."""
        for number, line in enumerate(block.text.split(b"\n"), block.line):
            if not line.strip():
                continue
            count = _COUNT.fullmatch(line)
            order = len(self.declared) + 1
            if count is None or int(count[1]) != order or order > MAX_ORDER:
                raise InputError(
                    f"{self.name}, line {number}: expected 'ngram {order}=COUNT', up to order "
                    f"{MAX_ORDER}, not {quoted(line.decode(errors='replace'))}. {_MALFORMED}"
                )
            self.declared.append(int(count[2]))

    def _parse_entries(self, block: Block, order: int) -> _Entries:
        """Return the entries on a block's lines, numbering new words if they are unigrams."""
        block.decode()
        spellings, fields, _ = split(block.text)
        spellings = ["0", *spellings]  # so that a line's end stands for a back-off of 0
        ends = np.flatnonzero(fields == END_OF_LINE)
        starts = np.concatenate([[0], ends + 1])[:-1]
        widths = ends - starts
        shape = f"expected a log probability, {counted(order, 'word')} and perhaps a back-off"
        _refuse(block, (widths <= order) | (widths > order + 2), shape)
        log_probabilities = _parse_numbers(spellings, fields[starts])
        log_backoffs = _parse_numbers(spellings, fields[starts + order + 1])
        _refuse(block, ~(log_probabilities < 99) | ~(log_backoffs < 300), "a number is unreadable")
        words = fields[starts[:, None] + np.arange(1, order + 1)]
        if order == 1:
            for word in words[:, 0].tolist():
                self.numbers.setdefault(spellings[word], len(self.numbers) - 1)
        ngrams = np.fromiter(map(self.numbers.get, spellings, repeat(_UNLISTED)), np.int32)[words]
        _refuse(block, (ngrams == _UNLISTED).any(axis=1), "a word is not among the unigrams")
        if (above_zero := log_probabilities > 0).any():
            warn(f"{_first_flagged(block, above_zero)}: a positive log probability is read as 0.")
        if order == len(self.declared) and (unusable := log_backoffs != 0).any():
            warn(f"{_first_flagged(block, unusable)}: back-offs at the top order are ignored.")
        return _Entries(ngrams, np.minimum(log_probabilities, 0), log_backoffs)


def _parse_numbers(spellings: list[str], fields: Ints) -> Floats:
    """Return the number that each field spells, or NaN. A field is an index into `spellings`."""

    def number(spelling: str) -> float:
        try:
            return np.nan if "_" in spelling else float(spelling)  # Python reads 0_3 as 3
        except ValueError:
            return np.nan

    distinct, positions = np.unique(fields, return_inverse=True)
    return np.array([number(spellings[field]) for field in distinct.tolist()])[positions]


def _first_flagged(block: Block, flagged: Flags) -> str:
    """Return the file, line and text of a block's first flagged entry, for a message."""
    lines = (pair for pair in enumerate(block.text.split(b"\n"), block.line) if pair[1].strip())
    number, line = next(islice(lines, int(flagged.argmax()), None))
    return f"{block.name}, line {number}, {quoted(line.decode())}"


def _refuse(block: Block, flagged: Flags, cause: str) -> None:
    """Raise an `InputError` that quotes the first flagged entry, if there is one."""
    if flagged.any():
        raise InputError(f"{_first_flagged(block, flagged)}: {cause}. {_MALFORMED}")


def _assemble(name: str, words: list[str], sections: list[_Entries], tokenizer: str) -> NgramModel:
    """Build a model from the entries of each order. `name` is the file's, for messages."""
    # An empty top order matters only for making the back-offs below it count.
    while len(sections) > 1 and not (len(sections[-1].ngrams) or sections[-2].log_backoffs.any()):
        sections.pop()
    unigrams = sections[0]
    if BOUNDARY not in unigrams.ngrams:
        raise InputError(
            f"{name}: </s> is not among the unigrams, so no sentence can end. {_REMEDY}"
        )
    if UNKNOWN not in unigrams.ngrams and "<UNK>" in words:
        capitals = words.index("<UNK>")
        del words[capitals]
        for ngrams, _, _ in sections:
            ngrams[ngrams == capitals] = UNKNOWN
            ngrams[ngrams > capitals] -= 1
    start_backoffs = unigrams.log_backoffs[unigrams.ngrams[:, 0] == _START]
    if len(start_backoffs) > 1:
        raise InputError(f"{name}: {SENTENCE_START!r} is listed twice. {_REMEDY}")
    reachable = [_reachable(entries) for entries in sections]
    if lost := sum(
        len(a.ngrams) - len(b.ngrams) for a, b in zip(sections[1:], reachable[1:], strict=True)
    ):
        warn(f"{name}: {lost:,} n-grams such as '<s> <s>' fit in no sentence and are left out.")
    vocabulary = replace(Vocabulary.of(words, tokenizer), joins=bool(phrases_among(words)))
    index = NgramIndex.containing([entries.ngrams for entries in reachable], len(vocabulary))
    listed = np.full(len(index), np.nan)
    backoffs = np.ones(len(index))
    for ngrams, log_probabilities, log_backoffs in reachable:
        nodes = index.find_rows(ngrams)
        if (repeats := np.bincount(nodes) > 1).any():
            ngram = vocabulary.spell(index.spell(int(repeats.argmax())))
            raise InputError(f"{name}: {quoted(ngram)} is listed twice. {_REMEDY}")
        listed[nodes] = 10**log_probabilities
        backoffs[nodes] = np.where(ngrams[:, -1] == BOUNDARY, 1, 10**log_backoffs)
    backoffs[1 + BOUNDARY] = 10 ** start_backoffs.sum()
    _fill_gaps(index, listed, backoffs)
    about = {"order": index.order, "smoothing": "arpa"}
    return NgramModel(vocabulary, index, listed, backoffs[: index.history_count], about=about)


def _reachable(entries: _Entries) -> _Entries:
    """Return the entries that fit in a sentence: with `<s>` only first and `</s>` only last.

    Both marks are then numbered as our one boundary.
    """
    ngrams = entries.ngrams
    misplaced = (ngrams[:, 1:] == _START) | (ngrams[:, :-1] == BOUNDARY)
    keep = ~misplaced.any(axis=1) & (ngrams[:, -1] != _START)
    ngrams = np.where(ngrams[keep] == _START, BOUNDARY, ngrams[keep])
    return _Entries(ngrams, entries.log_probabilities[keep], entries.log_backoffs[keep])


def _fill_gaps(index: NgramIndex, listed: Floats, backoffs: Floats) -> None:
    """Give the parts of n-grams that the file did not list (NaN in `listed`) their backed-off
    value.
    """
    unigrams = listed[: index.nodes(1).stop]
    unigrams[np.isnan(unigrams)] = _MISSING_UNKNOWN
    for nodes in map(index.nodes, range(2, index.order + 1)):
        if len(gaps := nodes.start + np.flatnonzero(np.isnan(listed[nodes]))):
            listed[gaps] = backoffs[index.parents[gaps]] * listed[index.suffixes[gaps]]
