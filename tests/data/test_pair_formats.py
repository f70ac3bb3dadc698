"""Lexicons, tables, frames and word lists as other tools write them."""

import pandas as pd
import pytest

from mixgram import InputError, InputWarning, read_pairs
from mixgram.data.text.word_lists import read_word_list
from mixgram.data.transliteration.words import word_batches, words_of

ENTRIES = [("sora", "s o r a"), ("oeuf", "9 f"), ("deux", "d 2"), ("kumo", "k u m o")]
NAMES = [("anna", "анна"), ("ivan", "иван")]
SYLLABLES = [("washington", "oa sinh tơn"), ("canada", "ca na đa"), ("argentina", "ác hen ti na")]


def lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in rows)


@pytest.mark.parametrize("name", ["lexiconp.txt", "english.dict"])
@pytest.mark.parametrize(
    ("pattern", "probability"),
    [
        ("{} {}", None),
        ("{} [out] {}", None),
        ("{} 1.0 {}", 1),
        ("{} 1 {}", 1),
        ("{}\t1\t{}", 1),
        ("{}\t0,25\t{}", 0.25),
        ("{} 5e-05 0.2 1 1 {}", 5e-5),
        ("{}\t0.99\t0.12\t1.0\t1.0\t{}", 0.99),
    ],
)
def test_a_lexicons_numbers_are_not_phones_but_its_digits_may_be(write, name, pattern, probability):
    pairs = read_pairs(write(name, lines(pattern, ENTRIES)))
    assert (list(pairs), pairs.spaced) == (ENTRIES, (False, True))
    assert {pairs.probabilities.get(pair) for pair in pairs.items} == {probability}


def test_only_some_entries_may_have_probabilities(write):
    text = lines("{}\t{}", ENTRIES[:2]) + lines("{}\t0.5\t0.1\t1\t1\t{}", ENTRIES[2:])
    assert list(read_pairs(write("lexicon.txt", text))) == ENTRIES


@pytest.mark.parametrize("first", ["<UNK> SIL", "<SPOKEN_NOISE> SPN", "resource r i s o s"])
def test_a_lexicons_first_word_decides_nothing(write, first):
    path = write("lexicon.txt", f"{first}\n</s> SIL\n" + lines("{} {}", ENTRIES * 2))
    assert list(read_pairs(path))[2:] == ENTRIES * 2
    assert next(word_batches(path))[0][0] == first


@pytest.mark.parametrize(
    "text",
    [
        lines("{}\t{}", SYLLABLES),
        lines("{},{}", SYLLABLES),
        "<C>"
        + lines("<Name><SourceName>{}</SourceName><TargetName>{}</TargetName></Name>", SYLLABLES)
        + "</C>",
    ],
)
def test_syllables_are_not_phones(write, text):
    pairs = read_pairs(write("pairs", text))
    assert (list(pairs), pairs.spaced) == (SYLLABLES, (False, False))


def test_neither_a_suffix_nor_one_odd_row_makes_phones(write):
    assert read_pairs(write("names.dic", lines("{} {}", NAMES))).spaced == (False, False)
    assert read_pairs([*NAMES, ("a b c d e f g", "абв")]).spaced == (False, False)


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
def test_columns_are_named(write, mark):
    path = write("names.txt", lines(f"7{mark}{{1}}{mark}{{0}}", [("En", "ru"), *NAMES]))
    assert list(read_pairs(path, source_column="en", target_column="RU")) == NAMES
    assert [word for word, _ in next(word_batches(path, source_column="ru"))] == ["анна", "иван"]
    with pytest.raises(InputError, match=r"3 columns.*--source-column and --target-column"):
        read_pairs(path)
    with pytest.raises(InputError, match=r"no column 'de'.*--target-column"):
        read_pairs(path, source_column="en", target_column="de")


def test_a_frame_is_its_rows():
    frame = pd.DataFrame(NAMES, columns=["en", "ru"])
    named = pd.DataFrame([(t, 1, s) for s, t in NAMES], columns=["Target", "count", "Source"])
    for source in (frame, pd.DataFrame(NAMES), frame.to_numpy(), named, named.to_dict("list")):
        assert list(read_pairs(source)) == NAMES
    wide = frame.assign(count=1)
    assert list(read_pairs(wide, source_column="en", target_column="ru")) == NAMES
    for source in (named, frame[["en"]], frame["en"]):
        assert words_of(source, "source") == ["anna", "ivan"]
    with pytest.raises(InputError, match="no field 'source' among 'en, ru, count'"):
        read_pairs(wide)
    with pytest.raises(InputError, match="no column 'source' among 'en, ru'"):
        words_of(frame, "source")
    with pytest.raises(InputError, match="item 2: the target is missing"):
        read_pairs(frame.replace("иван", float("nan")))


def test_several_files_and_a_workbook(write, tmp_path):
    pd.DataFrame(NAMES[1:], columns=["source", "target"]).to_excel(tmp_path / "b.xlsx", index=False)
    assert (
        list(read_pairs([write("a.tsv", lines("{}\t{}", NAMES[:1])), tmp_path / "b.xlsx"])) == NAMES
    )


@pytest.mark.parametrize(
    ("sources", "is_cased"),
    [
        (["kitAb", "qalam", "baHr", "bayt"], True),
        (["Polish", "polish", "gale", "levy"], True),
        (["McDonald", "DeVito", "O'Neil", "van Gogh", "NATO", "Jean-Paul"], False),
    ],
)
def test_case_is_kept_where_it_tells_words_apart(sources, is_cased):
    pairs = [(source, str(number)) for number, source in enumerate(sources)]
    assert read_pairs(pairs).is_cased == is_cased
    assert read_pairs(pairs, keep_case=not is_cased).is_cased != is_cased


def declared(path):
    return set(read_word_list(path, "whitespace", None, "text").vocabulary.words[2:])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<SIL> SIL\nYES Y\nNO N\n", "<SIL> YES NO"),
        ("<UNK> SPN\none W AH1 N\none HH W AH1 N\ntwo T UW1\n", "one two"),
        ("one 1.0 W_B AH1_I N_E\ntwo 0.5 T_B UW1_E\n", "one two"),
        ("你好 n i3 h ao3\n再见 z ai4 j ian4\n", "你好 再见"),
        ("<eps> 0\n<UNK> 1\nyes 2\n#0 3\n", "yes"),
    ],
)
def test_a_small_table_declares_its_first_column(write, text, words):
    with pytest.warns(InputWarning, match="first column"):
        assert declared(write("words.txt", text)) == set(words.split())


@pytest.mark.parametrize(
    "text",
    [
        "<UNK>\nyes\nno\n",
        "the cat sat\nsomebody is at home\n",
        "a b c\nd e\n",
        "我们 爱 你\n他 好\n",
    ],
)
def test_any_other_text_declares_all_its_words_and_one_unknown_word(write, text):
    assert declared(write("words.txt", text)) == set(text.split()) - {"<UNK>"}
