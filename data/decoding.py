"""From any encoding to UTF-8.

A byte-order mark decides first, then the caller, then validity as UTF-8, then an XML declaration.
Only then is an encoding guessed, and a guess is always either announced or refused.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from mixgram.data.errors import InputError, excerpt, warn

_BYTE_ORDER_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
#: What Windows writes under each standard's name has more characters.
_EXTENSIONS = {"shift_jis": "cp932", "euc_jp": "euc_jis_2004", "euc_kr": "cp949"} | {
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "big5": "cp950",
}
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]{1,40})")
_NOT_TEXT = re.compile("[\0-\x08\x0e-\x19\x7f-\x84\ufffe\uffff]")
_UTF8_LINE = re.compile("(?m)^[\0-\t\v-\x7f]*+[^\0-\x7f\ufffd][^\n\ufffd]*+$")
_REMEDY = "Name its encoding with --encoding, or save it as UTF-8."
_SAMPLE_BYTES = 1 << 16


def settled(
    pieces: Iterator[bytes], encoding: str | None, name: str
) -> tuple[Iterator[bytes], bool]:
    """The pieces as UTF-8 and True, if their start or `encoding` settles it. Else unchanged."""
    first = next(pieces, b"")
    named = encoding and _codec(encoding)
    marked = next(
        (codec for mark, codec in _BYTE_ORDER_MARKS.items() if first.startswith(mark)), None
    )
    if named in (None, "utf-16", "utf-32") and not marked and (shown := _shown_by_layout(first)):
        if not named:
            _announce(name, shown)
        named = shown
    codec, pieces = marked or named, chain([first], pieces)
    if not codec or codec == "utf-8":  # unchecked: its readers check each distinct word instead
        return pieces, bool(codec)
    if not marked and not first.isascii() and _is_utf8(first[:_SAMPLE_BYTES], whole=False):
        warn(f"{name} is read as {codec}, as asked, but it looks like UTF-8. Check --encoding.")
    return _transcode(pieces, codec, name), True


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)  # refuses the likes of rot13 and zlib too
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f"encoding {encoding!r} is not known. Try cp1252 or shift_jis.") from None


def _shown_by_layout(start: bytes) -> str | None:
    """The encodings that have no mark but could pass for ASCII."""
    if b"\x1b" in start and start.isascii() and b"\x1b$B" in start:
        return "iso2022_jp_ext"
    if b"\0" not in (sample := start[:_SAMPLE_BYTES]):
        return None
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(codec)().decode(sample, len(start) < _SAMPLE_BYTES)
        except UnicodeError:
            continue
        # Read in the wrong order or width, the bytes of spaces and line ends vanish into letters.
        gaps, gap_bytes = len(re.findall("[ \n]", text)), len(re.findall(b"[ \n]", sample))
        is_spaced = gaps > gap_bytes / 3 and sample.count(0) > 1
        if (is_spaced or (text.isascii() and len(text) > 1)) and not _NOT_TEXT.search(text):
            return codec
    return None


def _announce(name: str, codec: str) -> None:
    warn(f"{name} is not UTF-8, and is read as {codec}. If that is wrong, give --encoding.")


def _is_utf8(data: bytes, whole: bool = True) -> bool:
    try:
        codecs.utf_8_decode(data, "strict", whole)
    except UnicodeDecodeError:
        return False
    return True


def _transcode(pieces: Iterator[bytes], codec: str, name: str) -> Iterator[bytes]:
    line = 1
    try:
        for text in codecs.iterdecode(pieces, codec, _errors_for(codec)):
            yield text.encode()
            line += text.count("\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(codec, "ignore").count("\n")
        raise InputError(f"{name}, line {line}: the text is not {codec}. {_REMEDY}") from None


def _errors_for(codec: str) -> str:
    return "mixgram.extended" if codec in _EXTENSIONS else "strict"


def _read_extension(error: UnicodeError) -> tuple[str, int]:
    """One character that the standard lacks. Wholesale use of the extension would change others."""
    assert isinstance(error, UnicodeDecodeError)
    for end in (error.start + 2, error.start + 4):
        try:
            character = error.object[error.start : end]
            return character.decode(_EXTENSIONS[error.encoding]), error.start + len(character)
        except UnicodeDecodeError:
            continue
    raise error


codecs.register_error("mixgram.extended", _read_extension)


def decode(data: bytes, codec: str) -> str:
    return data.decode(codec, _errors_for(codec))


class Detector:
    """Takes the blocks of whole lines of a file that does not say what its encoding is.

    ASCII and UTF-8 cost one check of one block. A guess is checked again with each block until
    there is plenty of evidence for it.
    """

    def __init__(self, name: str) -> None:
        self.name, self.evidence = name, b""
        self.codec: str | None = None
        self.declared: str | None = None

    def as_utf8(self, text: bytes, line: int) -> bytes:
        if line == 1 and (declaration := _DECLARATION.match(text)):
            self.declared = declaration[1].decode()
        if self.codec == "utf-8" or text.isascii():
            return text
        if self.codec is None and _is_utf8(text):
            self.codec = "utf-8"
            return text
        if self.declared and not self.declared.lower().startswith("utf"):
            self.codec = codec = _codec(self.declared)
        else:
            codec = self._guess(text, line)
        try:
            return decode(text, codec).encode()
        except UnicodeDecodeError as error:
            raise self._refusal(
                text, line, error.start, f"is not {codec}, as the rest is"
            ) from None

    def _guess(self, text: bytes, line: int) -> str:
        from mixgram.data import legacy

        lenient, earlier = text.decode(errors="replace"), self.evidence
        self.evidence = legacy.with_evidence(earlier, text)
        guess = legacy.guess(self.evidence)
        fault = len(lenient.partition("\ufffd")[0].encode())
        # Read in any legacy encoding, lines of UTF-8 would turn into nonsense without an error.
        lines = (found[0] for found in _UTF8_LINE.finditer(lenient))
        if sound := legacy.first_truly_utf8(lines, guess.codec):
            cause = f"is not UTF-8, though {excerpt(sound, 30)} elsewhere in it is"
            raise self._refusal(text, line, fault, cause, "Mend the line, or give --encoding.")
        if guess.codec is None:
            hint = f" (it may be {' or '.join(guess.rivals)})" if guess.rivals else ""
            raise self._refusal(text, line, fault, f"is not UTF-8{hint}")
        if self.codec and decode(earlier, self.codec) != decode(earlier, guess.codec):
            raise self._refusal(
                text, line, fault, f"began as {self.codec} but may be {guess.codec}"
            )
        if guess.codec != self.codec:
            _announce(self.name, guess.codec)
        self.codec = guess.codec
        return guess.codec

    def _refusal(
        self, text: bytes, line: int, offset: int, cause: str, remedy: str = _REMEDY
    ) -> InputError:
        line += text.count(b"\n", 0, offset)
        return InputError(f"{self.name}, line {line}: the text {cause}. {remedy}")
