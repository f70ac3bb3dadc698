"""Telling apart the files that hold pairs of words, pronunciations or a list of words."""

import re
from collections.abc import Sequence
from statistics import fmean

from mixgram.data.formats.recognition import TABLE, Format, Sample
from mixgram.data.io import tables
from mixgram.data.transliteration.lexicons import NUMBER, Entry, entries_of

_LEXICON_SUFFIXES = (".dict", ".dic", ".lex", ".lexicon")
#: More than a word in angle brackets, such as a lexicon's `<UNK>` or `</s>`.
_MARKUP = re.compile(r"<\?xml|<!--|<!DOCTYPE|</(?!s>)[\w:.-]+>|<[\w:.-]+\s+[\w:.-]+\s*=")
_DELIMITER = re.compile("[\t,;|]")
_STRESS_AND_POSITION = re.compile(r"(?<=\D)\d*(_\w+)?$")  # as in AH0_B
_EAST_ASIAN = re.compile("[\u3040-\u9fff\uac00-\ud7a3]")
_KALDI_WORD = re.compile(r"(?i)!sil|<(sil|eps|spoken_noise)>")
_LONGEST_PHONE, _USUAL_PHONE = 4, 2.2  # in letters, on average
_MOST_SYLLABLES_A_LETTER = 0.6  # English has about 0.35 syllables and 0.85 phones
_FEWEST_ROWS, _MOST_PHONES = 5, 300


def are_phones(words: Sequence[str], others: Sequence[str]) -> bool:
    """Return whether `words` are phones between spaces, given the `others` that they are paired
    with.

    Syllables with spaces between them, as in Vietnamese, are longer than phones, and fewer.
    """
    if not _are_in_pieces(words, others):
        return False
    text = " ".join(words)
    pieces = text.split()
    are_few = len(pieces) < _MOST_SYLLABLES_A_LETTER * sum(map(len, others))
    are_spelled = not text.isupper() and not re.search(r"[\d_]", text)
    return not (are_few and are_spelled and fmean(map(len, pieces)) > 2)


def mostly_have_spaces(words: Sequence[str]) -> bool:
    return 2 * sum(" " in word for word in words) >= len(words)


def unnamed_columns(sample: Sample) -> list[str]:
    """Return the first row of a table of over two columns that does not say which hold the pairs.

    For any other file the list is empty.
    """
    if sample.starts_like_json() or tables.layout_by_header(sample.lines, ("source", "target")):
        return []
    for delimiter in "\t" if "\t" in sample.text else ",;|":
        rows = [tables.filled_cells(line, delimiter) for line in sample.lines[:_FEWEST_ROWS]]
        if rows and min(map(len, rows)) > 2:
            return rows[0]
    return []


def _are_in_pieces(words: Sequence[str], others: Sequence[str]) -> bool:
    """Return whether `words` are split into many more short pieces than the `others` beside them.

    Full names have spaces too, but longer parts, and about as many on each side.
    """
    parts, other_parts = (sum(w.count(" ") + 1 for w in side) for side in (words, others))
    letters = sum(map(len, words)) - parts + len(words)
    return (
        mostly_have_spaces(words) and parts > 2 * other_parts and letters <= _LONGEST_PHONE * parts
    )


def _is_news(sample: Sample) -> bool:
    """Return whether a sample is XML, which among files of pairs means a NEWS corpus."""
    is_marked_up = sample.suffix == ".xml" or bool(_MARKUP.search(sample.text))
    return is_marked_up and sample.text.lstrip().startswith("<")


def _says_it_is_a_lexicon(sample: Sample) -> bool:
    """Return whether a file has a lexicon's suffix, or opens with a comment as CMUdict does."""
    return sample.suffix in _LEXICON_SUFFIXES or sample.text.startswith(";;;")


def _is_lexicon(sample: Sample) -> bool:
    """Return whether the lines are mostly a word and its phones, with no header above them."""
    if _says_it_is_a_lexicon(sample):
        return True
    if not sample.lines or {"source", "target"} <= set(re.findall(r"\w+", sample.lines[0].lower())):
        return False
    entries = [e for e in entries_of(sample.lines) if e.phones]
    entries = [e for e in entries if not _DELIMITER.search(e.word + e.phones)]
    if 2 * len(entries) <= len(sample.lines) or sample.starts_like_json():
        return False
    # Two columns with a tab between are also a table, whose targets may be syllables.
    may_be_table = "\t" in sample.text and all(entry.probability is None for entry in entries)
    fits = are_phones if may_be_table else _are_in_pieces
    return fits([entry.phones for entry in entries], [entry.word for entry in entries])


def _is_word_table(sample: Sample) -> bool:
    """Tell whether each line is a word with its id, count or pronunciation, and not a sentence."""
    if _says_it_is_a_lexicon(sample):
        return True
    entries = [] if sample.starts_like_json() else entries_of(sample.lines)
    words = {entry.word for entry in entries}
    if len(words) < 2 or 2 * len(words) < len(entries):  # sentences often start alike
        return False
    if sum(not entry.phones for entry in entries) > len(entries) // 10:
        return False
    rest = {cell for e in entries for cell in e.phones.split() if not NUMBER.fullmatch(cell)}
    if not rest or any(map(_KALDI_WORD.fullmatch, words)) or _have_short_phones(entries):
        return True
    return (
        len(entries) >= _FEWEST_ROWS
        and len(words) > 0.8 * len(entries)
        and len(rest) <= min(_MOST_PHONES, len(entries) // 2)
    )


def _have_short_phones(entries: list[Entry]) -> bool:
    """Return whether the cells after the words are short enough to be phones, and not further
    words.
    """
    words = [entry.word for entry in entries]
    phones = [_STRESS_AND_POSITION.sub("", p) for entry in entries for p in entry.phones.split()]
    if all(re.search(r"\d", word) for word in words):  # the ids of utterances
        return False
    if _EAST_ASIAN.search("".join(phones)):  # whose words are as short as phones
        return False
    length = fmean(map(len, phones))
    other_script = all(map(str.isascii, phones)) and 2 * sum(map(str.isascii, words)) < len(words)
    if other_script:
        return length <= _LONGEST_PHONE
    return length <= _USUAL_PHONE and fmean(map(len, words)) >= 1.5 * length


NEWS = Format("news", "NEWS XML", _is_news)
LEXICON = Format("lexicon", "a pronunciation lexicon", _is_lexicon)
WORD_TABLE = TABLE._replace(fits=_is_word_table)
