"""Recognisers' output and references in the shapes that the tools write them."""

import json
import math

import pandas as pd
import pytest

from mixgram.data.speech.list_errors import errors_in, words_in
from mixgram.data.speech.nbest import read_nbest
from mixgram.data.speech.reading import read_utterances, stream_utterances
from mixgram.runtime.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::mixgram.InputWarning")


def texts(lists):
    return [[hypothesis.text for hypothesis in nbest.hypotheses] for nbest in lists]


def test_espnet_ranks_are_joined_in_numerical_order(write):
    for rank in (1, 2, 10):
        write(f"e/output.1/{rank}best_recog/score", f"a-1 tensor(-{rank}.5, device='cuda:0')")
        text = write(f"e/output.1/{rank}best_recog/text", f"a-1 W{rank}")
    (nbest,) = read_nbest(text.parents[2])
    assert [h[:2] for h in nbest.hypotheses] == [("W1", -1.5), ("W2", -2.5), ("W10", -10.5)]
    assert (nbest.id, texts(read_nbest(text.parent))) == ("a-1", [["W10"]])


@pytest.mark.parametrize("layout", ["j/archives.{job}/{name}", "j/{name}.{job}"])
def test_kaldi_jobs_are_read_together_with_their_shared_words(write, layout):
    for job in (1, 2):
        for name, rest in {"words_text": job, "acwt": 10, "lmwt.withlm": 2}.items():
            write(layout.format(job=job, name=name), f"u{job}-1 {rest}")
    lists = read_nbest(write("j/words.txt", "ball 1\ntwo 2").parent)
    assert [(n.id, *n.hypotheses[0][:2]) for n in lists] == [("u1", "ball", -3), ("u2", "two", -3)]


def test_digits_that_are_words_stay_as_written(write):
    for name, table in {"lm_cost": "u-1 1", "ac_cost": "u-1 1", "words.txt": "1 2\n2 1"}.items():
        write(f"d/{name}", table)
    with pytest.warns(InputWarning, match="read as written"):
        assert texts(read_nbest(write("d/text", "u-1 1 2"))) == [["1 2"]]


@pytest.mark.parametrize("lines", [["3-2 pitch is low", "he walks"], ["0-1 foul", "1-1 ball"]])
def test_speech_that_starts_with_a_score_is_plain_text(write, lines):
    assert [u.text for u in read_utterances(write("said", "\n".join(lines)))] == lines


def test_ids_before_utterances_are_no_words_unless_the_format_is_named(write):
    path = write("said", "a_1 x\na_2 y\na_3 z")
    with pytest.warns(InputWarning, match="--format text"):
        assert [u.text for u in read_utterances(path)] == ["x", "y", "z"]
    assert read_utterances(path, format="text")[0].text == "a_1 x"


def test_julius_gives_one_list_for_each_recording(write):
    result = "[#1 a]\nsentence1: silB x silE\nscore1: -1\n[#2 b]\nsentence1: y\nscore1: -2\n"
    log = "".join(f"Stat: adin_file: input speechfile: w/{n}.wav\n{result}" for n in "uv")
    with pytest.warns(InputWarning, match="several searches"):
        lists = read_nbest(write("log", log))
    assert ([n.id for n in lists], texts(lists)) == (["u", "v"], [["x"], ["x"]])
    passes = [("PHYPO", 'PASS="1"', "a"), ("SHYPO", 'PASS="1"', "b"), ("SHYPO", 'RANK="1"', "c")]
    module = "".join(
        f'<RECOGOUT>\n<{tag} {kind} SCORE="-1">\n<WHYPO WORD="{word}"/>\n</{tag}>\n</RECOGOUT>\n.\n'
        for tag, kind, word in passes
    )
    assert texts(read_nbest(write("module", module))) == [["c"]]
    files = [write(f"out/{name}.out", "sentence1: a\nscore1: -1") for name in "uv"]
    assert [n.id for n in read_nbest(files[0].parent)] == [n.id for n in read_nbest(files)]
    assert [n.id for n in read_nbest(files)] == ["u", "v"]


@pytest.mark.parametrize(
    ("said", "heard", "counts"),
    [
        ("a { b / c d } e", "a c d e", (0, 4)),
        ("a { @ / the } e", "a e", (0, 2)),
        ("{a/{ b / c }} e", "c x", (1, 2)),
        ("a (uh) e", "a e", (0, 3)),
        ("a (uh) e", "a uh e", (0, 3)),
    ],
)
def test_sclite_references_take_their_closest_reading(write, said, heard, counts):
    references = write("ref", f";; a comment\n{said} (UTT1)")
    (nbest,) = read_nbest([{"id": "utt1", "hypotheses": [heard]}], references=references)
    assert errors_in(nbest, words_in) == [counts]


def alternatives(key, *confidences):
    return [{key: text, "confidence": c} for text, c in zip("ab", confidences, strict=True)]


@pytest.mark.parametrize(
    "responses",
    [
        [{"partial": "a"}, {"alternatives": alternatives("text", 230.0, 230 - math.log(2))}],
        [{"results": [{"alternatives": alternatives("transcript", 0.8, 0.4)}]}],
        [{"RecognitionStatus": "Success", "NBest": alternatives("Lexical", 0.8, 0.4)}],
        [{"recognizedPhrases": [{"nBest": alternatives("lexical", 0.8, 0.4)}]}],
        [{"results": {"channels": [{"alternatives": alternatives("transcript", 0.8, 0.4)}]}}],
    ],
)
def test_the_responses_of_speech_services_are_lists(write, responses):
    path = write("r.json", "\n".join(json.dumps(each, indent=2) for each in responses))
    for (nbest,) in (read_nbest(path), read_nbest(responses), read_utterances(path)):
        first, second = nbest.hypotheses
        assert (first.text, second.text) == ("a", "b")
        assert first.score - second.score == pytest.approx(math.log(2))


def test_a_confidence_for_the_first_alternative_alone_leaves_ranks():
    response = {"results": [{"alternatives": alternatives("transcript", 0.8, None)}]}
    with pytest.warns(InputWarning, match="ranks stand in"):
        assert texts(read_nbest(response)) == [["a", "b"]]


def test_a_table_may_have_a_row_for_each_hypothesis(write):
    frame = pd.DataFrame({"id": list("uvu"), "text": list("abc"), "score": [-1, -2, -3]})
    for source in (frame, write("lists.csv", frame.to_csv(index=False))):
        assert texts(read_nbest(source)) == [["a", "c"], ["b"]]


def test_columns_are_named_and_an_unused_sequence_is_pointed_out(write):
    frame = pd.DataFrame({"game": [1, 1, 2], "who": list("aba"), "act": list("xyx"), "text": "hi"})
    for source in (frame, write("talk.csv", frame.to_csv(index=False))):
        names = {"sequence_column": "Game", "speaker_column": "who", "situation_column": "act"}
        assert [u[1:4] for u in read_utterances(source, **names)] == [
            ("1", "a", "x"),
            ("1", "b", "y"),
            ("2", "a", "x"),
        ]
        for read in (read_utterances, stream_utterances):
            with pytest.warns(InputWarning, match="'game' seems to divide"):
                list(read(source))
        with pytest.raises(InputError, match="--sequence-column"):
            read_utterances(source, sequence_column="match")


def test_each_of_several_files_is_a_sequence(write):
    files = [write(name, "text\nhello\nagain") for name in ("a.csv", "b.csv")]
    assert read_utterances(files).sequences() == [slice(0, 2), slice(2, 4)]
