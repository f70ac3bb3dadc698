import gzip
import json
import random
import warnings

import pytest

from mixgram.data.io import files
from mixgram.data.io.files import TextFile, open_all
from mixgram.runtime.errors import InputError, InputWarning

JAPANESE = "今日 は 朝 から 雨 が 降って いる 。\nピッチャー が ボール を 投げた 〜\n"
FRENCH = "le café était déjà fermé\nça coûte 5 € à Noël\n"
POLISH = "proszę zamknąć okno\njuż późno i będzie padał śnieg\n"
RUSSIAN = "Сегодня утром шёл дождь\nмы остались дома\n"
SAMPLES = [
    (JAPANESE, "shift_jis"),
    (JAPANESE, "euc_jp"),
    (JAPANESE, "gb18030"),
    (JAPANESE, "iso2022_jp"),
    ("① 髙橋 さん は 学校 へ 行った\n", "cp932"),
    ("今天 早上 下 了 一场 大雨 ，\n我们 都 没有 出门\n", "gb18030"),
    ("今天 早上 下 了 一場 大雨\n我們 都 沒有 出門\n", "big5"),
    ("오늘 아침 에는 비가 많이 내렸다\n우리는 집에 있었다\n", "euc_kr"),
    ("it’s a “fine” day – isn’t it\n", "cp1252"),
    (FRENCH, "cp1252"),
    (POLISH, "cp1250"),
    (RUSSIAN, "cp1251"),
    (RUSSIAN, "koi8-r"),
    ("σήμερα το πρωί έβρεχε πολύ\nμείναμε στο σπίτι\n", "cp1253"),
    ("bu sabah çok yağmur yağdı\ndışarı çıkmadık\n", "cp1254"),
    ("היום בבוקר ירד הרבה גשם\nאנחנו נשארנו בבית עם הילדים\n", "cp1255"),
    ("نزل المطر في الصباح\nبقينا في البيت مع الأطفال\n", "cp1256"),
    ("오늘 아침 에는 비가 내렸다\n", "iso2022_kr"),
    ("今天 早上 下 了 一场 大雨\n", "hz"),
    (FRENCH, "utf-7"),
    (RUSSIAN, "utf-7"),
    *(
        (text, f"utf-{form}")
        for text in (JAPANESE, "a b\n")
        for form in ("16-le", "16-be", "32-le")
    ),
]


def read(path, encoding=None):
    return TextFile.open(path, encoding).text()


@pytest.mark.parametrize(("text", "encoding"), SAMPLES)
def test_an_unmarked_encoding_reads_as_the_clean_file_with_one_note(write, text, encoding):
    path = write("a.txt", text.replace("\n", "\r\n").encode(encoding))
    with pytest.warns(
        InputWarning, match="a.txt is not UTF-8, and is read as .*--encoding"
    ) as notes:
        assert read(path) == text
    assert len(notes) == 1
    with warnings.catch_warnings(action="error"):
        assert read(path, encoding) == text


@pytest.mark.parametrize(("text", "encoding"), SAMPLES[:17])
def test_a_few_words_are_read_rightly_or_refused(write, text, encoding):
    words = text.split()
    for start in range(len(words) - 2):
        line = " ".join(words[start : start + 3]) + "\n"
        with warnings.catch_warnings(action="ignore"):
            try:
                outcome = read(write("a.txt", line.encode(encoding)))
            except InputError as error:
                outcome = str(error)
        assert outcome == line or "--encoding" in outcome


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text", ["+100 +200 C++ a+b\n", "go+AUX it+ACC\n", "\x1b[1ma\x1b(B ~{x~}\n"]
)
def test_ascii_with_signs_and_escapes_stays_ascii(write, text):
    assert read(write("a.txt", text)) == text


def test_iso_2022_that_python_lacks_is_refused(write):
    with pytest.raises(InputError, match="ISO-2022-CN"):
        read(write("a.txt", b"\x1b$)A\x0e=qLl\x0f\n"))


def test_random_bytes_are_refused(write):
    rng = random.Random(0)
    for size in range(20, 400, 20):
        with pytest.raises(InputError, match="--encoding"):
            read(write("noise", bytes(rng.choices(range(1, 256), k=size))))


@pytest.mark.parametrize("block_bytes", [files.BLOCK_BYTES, 64])
@pytest.mark.parametrize(
    "parts",
    [
        [("un café\n", "utf-8"), (FRENCH, "cp1252")],
        [(FRENCH, "cp1252"), ("un café\n", "utf-8")],
        [(JAPANESE, "shift_jis"), (JAPANESE, "utf-8")],
        [(JAPANESE, "shift_jis"), (JAPANESE, "euc_jp")],
        [(FRENCH, "cp1252"), (RUSSIAN, "cp1251")],
    ],
)
@pytest.mark.filterwarnings("ignore:.*is read as")
def test_a_file_of_two_encodings_is_refused(write, monkeypatch, parts, block_bytes):
    monkeypatch.setattr(files, "BLOCK_BYTES", block_bytes)
    path = write("a.txt", (b"plain\n" * 30).join(text.encode(encoding) for text, encoding in parts))
    with pytest.raises(InputError, match=r"line \d+: .*--encoding"):
        read(path)


def test_an_encoding_may_show_only_after_much_ascii(write, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 256)
    text = "plain line\n" * 100 + POLISH
    with pytest.warns(InputWarning, match="cp1250"):
        assert read(write("a.txt", text.encode("cp1250"))) == text


def test_the_files_of_a_folder_help_each_other_and_may_differ(write, tmp_path):
    texts = [(JAPANESE, "euc_jp"), ("東京\n", "euc_jp"), (FRENCH, "utf-8"), (RUSSIAN, "cp1251")]
    paths = [write(str(n), text.encode(encoding)) for n, (text, encoding) in enumerate(texts)]
    with pytest.raises(InputError, match=r"it may be .*euc_jp"):
        read(paths[1])
    with pytest.warns(InputWarning) as notes:
        assert [file.text() for file in open_all(tmp_path)] == [text for text, _ in texts]
    assert len(notes) == 2


def test_naming_another_encoding_for_utf8_is_obeyed_with_a_warning(write):
    with pytest.warns(InputWarning, match="looks like UTF-8"):
        assert read(write("a.txt", "café"), "cp1252") == "cafÃ©\n"


@pytest.mark.parametrize("encoding", ["shift_jis", "euc_jp", "gb18030", "utf-16-be"])
def test_real_articles_are_read_rightly(data_folder, write, encoding):
    with gzip.open(data_folder / "text/livedoor/dev.jsonl.gz", "rt", encoding="utf-8") as lines:
        texts = [json.loads(next(lines))["text"] + "\n" for _ in range(10)]
    for data in (text.encode(encoding, "ignore") for text in texts):
        with pytest.warns(InputWarning, match=encoding):
            assert read(write("a.txt", data)) == data.decode(encoding)


@pytest.mark.parametrize("neighbour", [None, "gb18030", "big5"])
@pytest.mark.parametrize(
    "table",
    [
        "Ян\t얀\n",
        "закон\t법\n",
        "Соня,소냐\nЖеня,제냐\n",
        "Сочи\t소치\nСофия\t소피아\nЧеджу\t제주\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*is read as")
def test_cyrillic_beside_korean_is_never_read_as_chinese(write, table, neighbour):
    paths = [
        write("a.txt", text.encode(codec)) for text, codec in SAMPLES[5:7] if codec == neighbour
    ]
    try:
        *_, outcome = (f.text() for f in open_all([*paths, write("b.tsv", table.encode("cp949"))]))
    except InputError as error:
        outcome = str(error)
    assert outcome == table or ("b.tsv" in outcome and "--encoding" in outcome)
