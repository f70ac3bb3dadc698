import pytest

import mixgram


def texts(source, **options):
    return [utterance.best_text for utterance in mixgram.read_utterances(source, **options)]


@pytest.mark.parametrize(
    "content",
    [
        "hello , you\nbye",
        '{"text": "hello , you"}\n{"text": "bye"}',
        'A title\nSequence;Text\n1;"hello , you"\n1;bye',
        "STAT: ready\nsentence1: hello , you\nscore1: -1\nsentence1: bye\nscore1: -1",
    ],
)
def test_the_content_tells_the_format(write, content):
    assert texts(write("talk", content)) == ["hello , you", "bye"]


def test_a_blank_line_of_plain_text_keeps_its_place_and_each_file_is_a_sequence(write):
    write("talks/a.txt", "hello\n\nbye")
    with pytest.warns(mixgram.InputWarning, match="a.txt, line 2: a blank line"):
        utterances = mixgram.read_utterances(write("talks/b.txt", "again").parent)
    assert [utterance.text for utterance in utterances] == ["hello", "", "bye", "again"]
    assert utterances.opens.tolist() == [True, False, False, True]
    assert texts(["hello", {"text": "bye"}]) == ["hello", "bye"]


@pytest.mark.parametrize("content", ["sequence,said\n1,hello", "who\tsaid\nA\thello"])
def test_a_table_without_its_text_column_is_not_taken_for_plain_lines(write, content):
    with pytest.raises(mixgram.InputError, match="--text-column"):
        texts(write("talk", content))
    assert texts(write("talk", content), text_column="Said") == ["hello"]


def test_kaldis_lists_come_with_their_ids_and_references(write):
    for name in ("lm_cost", "ac_cost"):
        write(f"lists/{name}", "call-u1-1 1\ncall-u1-2 2")
    folder = write("lists/text", "call-u1-1 ball to\ncall-u1-2 ball two").parent
    (utterance,) = mixgram.read_utterances(folder, references=write("said", "call-u1 ball two"))
    assert (utterance.fields["id"], utterance.text) == ("call-u1", "ball two")
    assert [guess.text for guess in utterance.guesses] == ["ball to", "ball two"]
