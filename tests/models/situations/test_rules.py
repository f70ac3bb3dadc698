import numpy as np
import pytest
import talks

import mixgram
from mixgram.analysis.studies.commentary_text import read_games
from mixgram.data.speech.reading import read_utterances
from mixgram.models.rules.labels import LabelReader
from mixgram.models.rules.reading import read_rules

BASEBALL = read_rules("baseball")
LABELS = LabelReader(BASEBALL)


def situation(text):
    inning, half, *count = text.split()
    values = int(inning), half, *map(int, count)
    return dict(zip(("inning", "half", "outs", "balls", "strikes"), values, strict=True))


@pytest.mark.parametrize(
    ("before", "after", "allowed"),
    [
        ("1 top 0 1 1", "1 top 0 2 1", True),
        ("1 top 0 1 1", "1 top 0 2 2", False),
        ("1 top 0 1 1", "1 top 0 3 1", False),
        ("1 top 0 1 1", "1 top 0 0 1", False),
        ("1 top 0 1 1", "1 top 1 1 1", True),
        ("1 top 0 3 2", "1 top 2 0 0", True),
        ("1 top 1 0 0", "1 top 0 0 0", False),
        ("1 top 2 2 2", "1 bottom 0 0 0", True),
        ("1 top 2 2 2", "1 bottom 0 2 2", False),
        ("1 top 2 2 2", "2 top 0 0 0", False),
        ("9 bottom 0 0 1", "10 top 0 0 0", True),
    ],
)
def test_baseball(before, after, allowed):
    numbers = (LABELS.number_of(situation(text), "") for text in (before, after))
    assert BASEBALL.allows(*numbers) == allowed


def test_the_rules_allow_every_move_of_the_real_games(data_folder):
    games = read_games(data_folder / "situations/baseball/games.jsonl.gz")
    assert len(games) == 150
    for game in games:
        path = [LABELS.number_of(play.before._asdict(), "") for play in game]
        path.append(LABELS.number_of(game[-1].after._asdict(), ""))
        assert path[0] == BASEBALL.start
        assert all(map(BASEBALL.allows, path, path[1:]))
        assert [play.after for play in game[:-1]] == [play.before for play in game[1:]]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["1 top 0 1 0", "1 top 0 2 1"], "item 2: the baseball rules do not lead from"),
        (["1 top 0 1 0", None, "1 top 0 3 1"], "item 3: .* in 2 utterances"),
        (["3 top 0 0 0"], "item 1: .* from the start"),
        (["1 top 0 0 0", "1 top 0 4 0"], "item 2: balls is '4'. .* 0 to 3"),
    ],
)
def test_labels_that_break_the_rules_are_refused_with_their_line(labels, message):
    data = [{"text": "a", "situation": label and situation(label)} for label in labels]
    with pytest.raises(mixgram.InputError, match=message):
        LABELS.lawful_situations(read_utterances(data))


def test_a_table_may_have_a_column_for_each_field(tmp_path):
    (tmp_path / "game.csv").write_text(
        "text,inning,half,outs,balls,strikes\nball,1,top,0,1,0\num,,,,,\n"
    )
    known = LABELS.lawful_situations(read_utterances(tmp_path / "game.csv"))
    np.testing.assert_array_equal(known, [LABELS.number_of(situation("1 top 0 1 0"), ""), -1])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("add = { stage = 1 }", "add = { stage = 1", "line 12: not valid TOML"),
        ("add = { stage", "add = { stag", "line 12: 'stag' is not known here. Use: stage"),
        ("stage = 1 }", "stage = 0.5 }", "line 12: give 'stage' either a whole number"),
        ('{ stage = "fix" }', '{ stage = "fox" }', "line 16: stage is never 'fox'"),
        ("set =", "sett =", "line 17: 'sett' is not known"),
        ('event = "advance"\n', "", "line 10: the move has no name"),
        ('event = "stay"', 'event = "stay"\ntick = true', r"line 9: .* needs a \[clock\]"),
        ('"fix", "goodbye"', '"fix", "fix"', "line 5: 'stage' needs distinct values"),
        (
            '"stay"',
            '"stay"\nwhen = { stage = "fix" }',
            "no move is allowed where stage = 'goodbye'",
        ),
        ('["thanks"]', '"thanks"', "line 2: keywords must be a list"),
    ],
)
def test_a_mistake_in_a_rules_file_is_refused_with_its_line(tmp_path, right, wrong, message):
    (tmp_path / "call.toml").write_text(talks.CALL_RULES.replace(right, wrong))
    with pytest.raises(mixgram.InputError, match=message):
        read_rules(tmp_path / "call.toml")


def test_a_move_that_can_never_be_made_gets_a_warning(tmp_path):
    (tmp_path / "call.toml").write_text(talks.CALL_RULES.replace("stage = 1", "stage = 7"))
    with pytest.warns(mixgram.InputWarning, match="line 1[04]: this move is never allowed"):
        read_rules(tmp_path / "call.toml")
