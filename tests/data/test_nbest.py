import gzip
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixgram.data.speech.nbest import read_nbest
from mixgram.runtime.errors import InputError, InputWarning

LN10 = math.log(10)
HYPOTHESES = st.tuples(
    st.lists(st.sampled_from(["ball", "2", "R&D", "<unk>", "ボール"]), min_size=1).map(" ".join),
    st.integers(-4000, 100),
    st.integers(-90, 5),
).filter(lambda hypothesis: hypothesis[0].strip("2 "))
#: Text, acoustic score and language score. Twelve ranks do not sort as text does.
LISTS = st.lists(st.lists(HYPOTHESES, max_size=12), min_size=1, max_size=4).filter(any)


def julius_log(lists):
    lines = ["STAT: include config: a.jconf"]
    for hypotheses in lists:
        lines += ["pass1_best: <s> no </s>", "pass1_best_score: -1.0"]
        lines += [] if hypotheses else ["<search failed>"]
        for n, (text, am, lm) in enumerate(hypotheses, 1):
            lines += [f"sentence{n}: <s> {text} </s>", f"wseq{n}: <s> x </s>", f"cmscore{n}: 0.9"]
            lines += [f"score{n}: {am + lm:f} (AM: {am:f}  LM: {lm:f})", ""]
    return "\n".join(lines)


def julius_module(lists):
    parts = ["<STARTPROC/>"]
    for hypotheses in lists:
        lines = []
        for n, (text, am, lm) in enumerate(hypotheses, 1):
            words = ["<s>", *text.replace("&", "&amp;").split(), "&lt;/s&gt;"]
            lines += [f'<SHYPO RANK="{n}" SCORE="{am + lm}" AMSCORE="{am}" LMSCORE="{lm}">']
            lines += [*(f'  <WHYPO WORD="{word}" CM="0.5"/>' for word in words), "</SHYPO>"]
        parts.append("\n".join(["<RECOGOUT>", *lines, "</RECOGOUT>"]) if lines else "<RECOGFAIL/>")
    return "\n.\n".join(parts)


def assert_same(read, lists, unit=1.0):
    assert [[h.text for h in nbest.hypotheses] for nbest in read] == [
        [text for text, _, _ in hypotheses] for hypotheses in lists
    ]
    scores = [value for n in read for h in n.hypotheses for value in (h.acoustic, h.score)]
    expected = [unit * value for each in lists for _, am, lm in each for value in (am, am + lm)]
    assert scores == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("form", [julius_log, julius_module])
@given(LISTS)
def test_julius_lists_keep_their_rows_and_become_natural_logs(write, form, lists):
    assert_same(read_nbest(write("out", form(lists))), lists, LN10)


@given(LISTS)
def test_json_lists_keep_their_rows(write, lists):
    records = [
        {"Hypotheses": [{"text": t, "Score": am + lm, "acoustic": am} for t, am, lm in each]}
        for each in lists
    ]
    read = read_nbest(write("a", "\n".join(map(json.dumps, records))))
    assert_same(read, lists)
    assert [nbest.id for nbest in read] == list(range(1, len(lists) + 1))
    assert [nbest.hypotheses for nbest in read_nbest(records)] == [n.hypotheses for n in read]


@given(LISTS)
def test_kaldi_costs_are_negated_scaled_and_matched_by_key(write, lists):
    lists = list(filter(None, lists))
    rows = [(f"g-0{u}-{n}", *h) for u, each in enumerate(lists) for n, h in enumerate(each, 1)]
    text = write("k/text", "".join(f"{key} {words}\n" for key, words, _, _ in sorted(rows)))
    write("k/ac_cost", "".join(f"{key} {-10 * am}\n" for key, _, am, _ in rows))
    write("k/lm_cost.gz", gzip.compress("\n".join(f"{r[0]} {-r[3]}" for r in rows[::-1]).encode()))
    for path in (text, text.parent):
        assert_same(read := read_nbest(path), lists)
        assert [(n.id, n.sequence) for n in read] == [(f"g-0{u}", "g") for u in range(len(lists))]


def test_kaldi_numbers_speakers_and_empty_hypotheses(write):
    tables = {"words_text": "u-1 1 2\nu-2\n", "acwt": "u-1 8\nu-2 4", "lmwt.withlm": "u-1 1\nu-2 2"}
    folder = [write(f"k/{name}", table) for name, table in tables.items()][-1].parent
    with pytest.raises(InputError, match=r"words_text, line 1: the words are numbers.*words\.txt"):
        read_nbest(folder)
    write("k/words.txt", "<eps> 0\nball 1\ntwo 2\n")
    write("k/utt2spk", "u ann\n")
    (nbest,) = read_nbest(folder, acoustic_scale=0.5)
    assert (nbest.sequence, [h[:2] for h in nbest.hypotheses]) == (
        "ann",
        [("ball two", -5), ("", -4)],
    )


def test_julius_names_a_list_by_its_audio_file(write):
    log = "Stat: adin_file: x\nSTAT: input speechfile: wav/u1.wav\n<search failed>\n<search failed>"
    assert [nbest.id for nbest in read_nbest(write("log", log))] == ["u1", "2"]


@pytest.mark.parametrize(
    "content", ["sentence1: a\nsentence2: b", "u-2 b\nu-1 a", '{"hypotheses": ["a", "b"]}']
)
def test_ranks_stand_in_for_missing_scores_with_a_warning(write, content):
    with pytest.warns(InputWarning, match="ranks stand in"):
        ((first, second),) = [nbest.hypotheses for nbest in read_nbest(write("lists", content))]
    assert (first.text, second.text) == ("a", "b")
    assert first.score > second.score


def test_scores_by_situation_are_kept_and_can_stand_for_the_total():
    scores = {"Ball": math.log(0.1), "Strike": math.log(0.3)}
    (nbest,) = read_nbest([{"hypotheses": [{"text": "a", "situation_scores": scores}]}])
    assert nbest.hypotheses[0].situation_scores == scores
    assert nbest.hypotheses[0].score == pytest.approx(math.log(0.2))


@pytest.mark.parametrize("content", ["v c\nu a b\nw\n", "c (v)\n (w)\na b (u)", "a b\nc\n\n"])
def test_references_go_by_id_or_by_order(write, content):
    lists = [{"id": name, "hypotheses": []} for name in "uvw"]
    read = read_nbest(lists, references=write("said", content))
    assert [nbest.reference for nbest in read] == ["a b", "c", ""]


@pytest.mark.parametrize(
    ("content", "message"),
    [("u a\nv b", "no reference for 'w'"), ("a\nb", "2 references for 3"), ("u\nv\nu", "line 3")],
)
def test_references_that_do_not_match_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_nbest([{"id": n, "hypotheses": []} for n in "uvw"], references=write("said", content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", ": there are no lists"),
        ("\nplain text", ", line 2: 'plain text' does not start an N-best list"),
        ('{"text": "a"}', ", line 1: no field 'hypotheses'"),
        ('\n{"hypotheses": "a"}', ", line 2: 'hypotheses' must be a list"),
        ('{"hypotheses": [{"text": "a", "score": NaN}]}', ", line 1: the score 'nan' is not"),
        ('{"hypotheses": [{"text": "a", "score": true}]}', ", line 1: the score 'True' is not"),
        ('{"hypotheses": [{"score": 1}]}', ", line 1: 'text' is"),
        ('{"hypotheses": [{"text": "a", "score": 1}, "b"]}', ", line 1: hypothesis 2 has no"),
        ('{"hypotheses": [{"text": "", "situation_scores": [1]}]}', ", line 1: 'situation_sc"),
        ("sentence1: a\nscore1: -1\nsentence2: b", ", line 3: this hypothesis has no score"),
        ("sentence1: a\nsentence3: b", ", line 2: sentence3 is out of order"),
        ("sentence1: a\nscore1: x", ", line 2: the score 'x' is not"),
        ('<RECOGOUT>\n<SHYPO SCORE="1">\n', ", line 1: the file is cut short"),
        ('<RECOGOUT>\n<SHYPO SCORE="1">\n<WHYPO WORD="a/>\n', ", line 3: a broken tag"),
        ("u-1 a\nu-1 b", ", line 2: the key 'u-1' is there twice"),
    ],
)
def test_a_bad_list_is_reported_with_its_line(write, content, message):
    with pytest.raises(InputError, match=f"lists{message}"):
        read_nbest(write("lists", content))


def test_kaldi_tables_must_have_the_same_keys(write):
    write("lm_cost", "u-1 1\nu-2 1")
    write("ac_cost", "u-1 1")
    with pytest.raises(InputError, match=r"text, line 2: the key 'u-2' is missing from .*ac_cost"):
        read_nbest(write("text", "u-1 a\nu-2 b"))


def test_references_with_other_ids_are_never_counted_as_words(write):
    said, empty = write("said", "utt_1 a b\nutt_2 c"), {"hypotheses": []}
    with pytest.raises(InputError, match=r"no reference for 'u1'.* such as its 'utt_1'"):
        read_nbest([empty | {"id": "u1"}, empty | {"id": "u2"}], references=said)
    with pytest.warns(InputWarning, match="have no ids"):
        assert [n.reference for n in read_nbest([empty] * 2, references=said)] == ["a b", "c"]


def test_every_failure_that_julius_prints_keeps_its_row(write):
    log = "<input teminated by request>\n<input rejected by GMM>\nsentence1: a\nscore1: -1"
    assert [len(nbest.hypotheses) for nbest in read_nbest(write("log", log))] == [0, 0, 1]
