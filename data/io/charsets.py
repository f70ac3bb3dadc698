"""Decoding the East Asian standards together with what Windows adds to them."""

import codecs

#: What Windows writes under each standard's name has more characters.
_EXTENSIONS = {
    "shift_jis": "cp932",
    "euc_jp": "euc_jis_2004",
    "euc_kr": "cp949",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "big5": "cp950",
}


def errors_for(codec: str) -> str:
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
    return data.decode(codec, errors_for(codec))
