"""What `legacy` knows of languages: their encodings, and roughly how common each letter is."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

_STRAY = {"latin": 3e-4, "alphabet": 3e-4, "wide": 2e-6}  # a letter that is not the language's own
_RARE_SYMBOL = 4e-4
_INVISIBLE = "\xad\u200c\u200d\u200e\u200f"
_COMMON_SYMBOLS = "’“”–—‘…«»\xa0°£€•·„§©®¿¡ºª½×±²™،؟־׳״"
_COMMON_WIDE_SYMBOLS = "、。，「」・（）！？：；“”‘’《》『』…～〜\u3000【】·—\ufffd"


@dataclass(frozen=True, eq=False)
class Language:
    """The letter of rank r in `common` has the weight 1 / (r + flatness)^2."""

    script: str
    codecs: Mapping[str, float]  # each with its prior
    common: str
    flatness: float
    others: str = ""  # drawn at random, for half of the text

    @cached_property
    def _letters(self) -> dict[str, float]:
        weights = {letter: (r + self.flatness) ** -2 for r, letter in enumerate(self.common)}
        scale = (0.5 if self.others else 1) / sum(weights.values())
        letters = {c: 0.5 * count / len(self.others) for c, count in Counter(self.others).items()}
        return letters | {letter: scale * weight for letter, weight in weights.items()}

    def probability(self, character: str) -> float:
        """Among the letters if it is one, and otherwise among the symbols."""
        if unicodedata.category(character)[0] in "LM" and character not in "ªºµ":
            known = self._letters.get(character) or self._letters.get(character.lower())
            return known or _STRAY[self.script]
        if self.script == "wide" and character in _COMMON_WIDE_SYMBOLS:
            return 0.03
        if self.script != "wide" and character in _COMMON_SYMBOLS:
            return 0.4 / (2 + _COMMON_SYMBOLS.index(character))
        return _RARE_SYMBOL if character.isprintable() or character in _INVISIBLE else 1e-8

    def is_foreign(self, character: str) -> bool:
        return self.probability(character) <= _STRAY[self.script]


def _rows(codec: str, first: int, last: int) -> str:
    """The East Asian standards put their common characters in rows of their own."""
    codes = (bytes([row, cell]) for row in range(first, last + 1) for cell in range(0x40, 0xFF))
    double = (code.decode(codec, "ignore") for code in codes if code[1] > 0xA0 or codec == "big5")
    return "".join(character for character in double if not character.isascii())


def _latin(codecs: Mapping[str, float], prior: float, letters: str) -> Language:
    return Language("latin", _ANY | {c: prior * share for c, share in codecs.items()}, letters, 3)


def _alphabet(codecs: Mapping[str, float], letters: str) -> Language:
    return Language("alphabet", _ANY | dict(codecs), letters, 14)


_ANY = {"gb18030": 1e-5}  # it has every character
_JAPANESE_CODECS = {"shift_jis": 0.08, "euc_jp": 0.03, "gb18030": 1e-3}
_WESTERN = {"cp1252": 1, "mac_roman": 0.01, "cp850": 0.01, "iso8859-15": 0.005}
_CENTRAL = {"cp1250": 1, "iso8859-2": 0.1, "cp852": 0.01}
_CYRILLIC = {
    "cp1251": 0.06,
    "koi8-r": 0.003,
    "cp866": 0.002,
    "iso8859-5": 5e-4,
    "mac_cyrillic": 1e-4,
}
_JAPANESE = (
    "のーいンたにてスとしルなるがトではラをリかイっすクもまれらッうドこアんりフだくレあきタけシさつマ"
    "よロどテそカえバわコちデおプみジせメめビやグろィばニじナブサムキミオチエャウダパ日人大年本一中出"
)
_KANA, _KANJI = _rows("euc_jp", 0xA4, 0xA5), _rows("euc_jp", 0xB0, 0xCF)
_CHINESE = "的一是不了在人有我中大他上到和地要出就以可也你生能子年得自下之天作用行家成方多"
_KOREAN = "이다는에의을하가고지한로리기스은서사도를어아자시대인나수일들해그정니라있부제적상주전과"

LANGUAGES = (
    _latin(_WESTERN, 0.3, "éèüáöñíóçäïàãúëôêøåâßîæûõœùìòšž"),  # English, with its loans and names
    _latin(_WESTERN, 0.06, "éàèêçôîùâûœïë"),  # French
    _latin(_WESTERN, 0.06, "üäößé"),  # German
    _latin(_WESTERN, 0.06, "óíáéñúü"),  # Spanish
    _latin(_WESTERN, 0.04, "ãçéáíóêõúàâô"),  # Portuguese
    _latin(_WESTERN, 0.03, "àèùòìéóíç"),  # Italian, Catalan
    _latin(_WESTERN, 0.02, "äöåé"),  # Swedish, Finnish
    _latin(_WESTERN, 0.02, "åøæé"),  # Danish, Norwegian
    _latin(_WESTERN, 0.001, "ðáíþæóöúéýø"),  # Icelandic, Faroese
    _latin(_CENTRAL, 0.015, "łęążóśćńź"),  # Polish
    _latin(_CENTRAL, 0.01, "íáěéřžčýšůúňťďó"),  # Czech
    _latin(_CENTRAL, 0.004, "áíýčéžšúťľôóňďäĺŕ"),  # Slovak
    _latin(_CENTRAL, 0.006, "éáöóőíüúű"),  # Hungarian
    _latin(_CENTRAL, 0.006, "čšžćđ"),  # Croatian, Slovene
    _latin(_CENTRAL, 0.005, "ăîşţâ"),  # Romanian
    _latin({"cp1254": 1}, 0.015, "ıüşçğöİâîû"),  # Turkish
    _latin({"cp1257": 1}, 0.002, "ėšųįąžūčę"),  # Lithuanian
    _latin({"cp1257": 1}, 0.002, "āēīšūņļžķģč"),  # Latvian
    _latin({"cp1257": 1, "cp1252": 1}, 0.001, "äõüöšž"),  # Estonian
    _latin({"cp1258": 1}, 0.002, "\u0323\u0301\u0300ôêđư\u0309àơáâ\u0303ăóíúùé"),  # Vietnamese
    _alphabet(_CYRILLIC, "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфъё"),  # Russian, Bulgarian
    _alphabet({"cp1251": 0.01}, "аоиеніврстклдумпзјяьгбчхцїжйшюєщфўћњљђґџ"),  # Ukrainian, Serbian
    _alphabet({"cp1253": 0.01, "iso8859-7": 0.001}, "αοτενιρσπκμυηςλίόάέδγήωύχθφώβξζψϊΐ"),
    _alphabet({"cp1255": 0.008}, "יוהלארמתבשנעדםקחפכסןגטצזךףץ"),
    _alphabet({"cp1256": 0.012}, "اليمونرتبةعدسفهكقأحجشطصىخإضزذثغءئظآؤپگکچژ"),
    _alphabet({"cp874": 0.005}, "านรอกเง่มย้ลวัีดทสติะปบคหแพขจไใชุ็ูโืำึ์ถณซธผศญษภฟฐฉฮๆฝ๊ฎฏฤ๋"),
    Language("wide", _JAPANESE_CODECS, _JAPANESE, 60, _KANA * 10 + _KANJI),
    Language("wide", {"gb18030": 0.08}, _CHINESE, 20, _rows("gb2312", 0xB0, 0xD7)),
    Language("wide", {"big5": 0.015, "gb18030": 0.002}, _CHINESE, 20, _rows("big5", 0xA4, 0xC5)),
    Language("wide", _ANY | {"euc_kr": 0.04}, _KOREAN, 60, _rows("euc_kr", 0xB0, 0xC8)),
)
