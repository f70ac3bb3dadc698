"""Rules that count, and decoding around situations that are given."""

import itertools
from collections import Counter

import numpy as np
import pytest
import talks

import mixgram
from mixgram.data.speech.reading import read_utterances
from mixgram.models.rules import lattice
from mixgram.models.rules.labels import LabelReader
from mixgram.models.rules.reading import read_rules

pytestmark = [
    pytest.mark.filterwarnings("error::mixgram.InputWarning"),
    pytest.mark.filterwarnings("ignore:This model's weights were not tuned"),
]
SAID = ["good net", "wide", "net um", "good", "um", "wide good"]


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    (path := tmp_path_factory.mktemp("rules") / "rally.toml").write_text(talks.RALLY_RULES)
    return path


@pytest.fixture(scope="module")
def model(rules):
    hmm = mixgram.SituationHMM(rules, word_prior=1.0, method="hmm")
    return mixgram.fit(hmm, talks.rallies()).predictor()


def rows(known, said=SAID):
    return [{"text": text, "situation": known.get(n)} for n, text in enumerate(said)]


def every_path(model, known, said=SAID, starts=((0, 0),)):
    """Each path of scores that agrees with what is known, with its weight under the HMM."""
    rules = model.rules
    words = [model.emissions[model.vocabulary.ids(text.split()) - 1].prod(axis=0) for text in said]
    moves = dict(
        zip(zip(rules.sources, rules.kinds, strict=True), model.transitions[-1], strict=True)
    )
    for start, kinds in itertools.product(starts, itertools.product(range(3), repeat=len(said))):
        scores = list(talks.rally_scores([rules.events[kind] for kind in kinds], *start))
        if scores[-1]["points"] < 6 and all(known[n].items() <= scores[n].items() for n in known):
            shots = [start[0] % 2, *(score["shot"] for score in scores)]
            steps = zip(shots, kinds, words, strict=False)
            yield scores, np.prod([moves[shot, kind] * said[kind] for shot, kind, said in steps])


def assert_same(answers, paths, tolerance=1e-9):
    paths = list(paths)
    assert [answer.situation for answer in answers] == max(paths, key=lambda path: path[1])[0]
    for step, answer in enumerate(answers):
        truth = Counter()
        for scores, weight in paths:
            truth[str(scores[step])] += weight / sum(weight for _, weight in paths)
        found = Counter({str(score): chance for score, chance in answer.likeliest})
        assert max(abs(found[key] - truth[key]) for key in found | truth) < tolerance


@pytest.mark.parametrize(
    "known",
    [
        {},
        {5: {"turn": 3, "shot": 1, "points": 3}},
        {2: {"points": 4}},
        {1: {"shot": 1}, 3: {"turn": 2}, 5: {"points": 5, "shot": 0}},
    ],
    ids=str,
)
def test_decoding_is_the_sum_and_the_best_of_every_path(model, known):
    answers = model.decode(rows(known), given=bool(known), top=999)
    assert_same(answers, every_path(model, known), 1e-5 if known else 1e-9)


def test_a_live_answer_has_every_path_so_far(model):
    known = {1: {"points": 1}, 4: {"shot": 0}}
    for count, live in enumerate(model.follow(rows(known), given=True), 1):
        so_far = {n: parts for n, parts in known.items() if n < count}
        truth = Counter()
        for scores, weight in every_path(model, so_far, SAID[:count]):
            truth[str(scores[-1])] += weight
        ((best, weight),) = truth.most_common(1)
        assert (str(live.situation), live.probability) == (
            best,
            pytest.approx(weight / truth.total()),
        )


def test_a_recording_may_start_anywhere(model):
    known, said = {2: {"turn": 9, "shot": 0, "points": 4}}, SAID[:4]
    starts = itertools.product(range(10, 17), range(5))
    answers = model.decode(rows(known, said), given=True, top=999)
    assert_same(answers, every_path(model, known, said, starts))
    assert list(model.follow(rows(known, said), given=True))[3].situation == answers[3].situation


def test_a_first_answer_revises_nothing(model):
    (first,) = model.follow(rows({0: {"turn": 9, "shot": 0, "points": 4}}, ["um"]), given=True)
    assert not first.revised


def test_stays_are_not_checked_where_the_rules_allow_none(model):
    checks = mixgram.diagnose(model, talks.rallies()).to_dict()["checks"]
    assert [each["status"] for each in checks if "dwell" in each["name"]] == ["skipped"] * 2


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("leap", [{"turn": 7, "shot": 1, "points": 0}, {"points": 0}], ids=str)
def test_what_no_moves_reach_is_reported_and_decoding_goes_on_from_it(model, live, leap):
    data = rows({0: {"turn": 1, "shot": 1, "points": 1}, 1: leap}, ["good", "wide", "good good"])
    with pytest.warns(mixgram.InputWarning, match="item 2: no moves of the rally rules") as caught:
        answers = list((model.follow if live else model.decode)(data, given=True))
    second = {"turn": 2, "shot": 0} | leap
    (third,) = talks.rally_scores(["hit"], 2 * second["turn"] - 2 + second["shot"])
    assert ([a.situation for a in answers], len(caught)) == (
        [data[0]["situation"], second, third],
        1,
    )


def test_a_table_may_give_any_parts_in_columns_with_gaps(model, tmp_path):
    (path := tmp_path / "rally.csv").write_text("text,shot,points\num,,\num,1.0,\num,,3.0\n")
    assert model.decode(path, given=True) == model.decode(
        rows({1: {"shot": 1}, 2: {"points": 3}}, ["um"] * 3), given=True
    )


def test_a_beam_hides_no_path_that_is_needed(model):
    data = rows({0: {"turn": 1, "shot": 1, "points": 0}, 2: {"points": 4}}, ["wide " * 90] * 3)
    assert [answer.situation["points"] for answer in model.decode(data, given=True)] == [0, 2, 4]


def test_when_nodes_must_go_those_that_can_reach_the_next_score_stay(model, monkeypatch):
    monkeypatch.setattr(lattice, "MOST_NODES", 3)
    known = {0: {"turn": 1, "shot": 1, "points": 0}, 5: {"points": 5}}
    answers = model.decode(rows(known, ["wide wide"] * 6), given=True)
    path = [LabelReader(model.rules).number_of(answer.situation, "") for answer in answers]
    assert answers[-1].situation["points"] == 5
    assert all(map(model.rules.allows, path, path[1:]))


def test_a_given_label_speaks_for_its_neighbours():
    model = mixgram.fit(mixgram.SituationHMM(method="hmm"), talks.two_states(4, 40, 1)).predictor()
    moves = model.transitions[-1].reshape(3, 2)
    odds = moves[2] * model.emissions[model.vocabulary.ids(["b"])[0] - 1] * moves[:2, 1]
    first, second = model.decode(rows({1: "y"}, ["b", "a a a"]), given=True, top=2)
    assert dict(first.likeliest)["y"] == pytest.approx(odds[1] / odds.sum())
    assert (second.situation, second.probability) == ("y", 1)
    with pytest.warns(mixgram.InputWarning, match="item 1: .* no situation 'z'") as caught:
        model.decode(rows({0: "z", 1: "y", 2: "z"}, ["b", "a", "b"]), given=True)
    assert len(caught) == 1


def test_a_given_score_mends_the_words_of_a_list(rules):
    model = mixgram.train_situations(talks.rallies(), rules=rules, topics=2, topic_states=2)
    heard = {"hypotheses": [{"text": "wide wide", "score": 0}, {"text": "wow wow", "score": -4}]}
    assert model.decode([heard])[0].text == "wide wide"
    (answer,) = model.decode([heard | {"situation": {"points": 2}}], given=True)
    assert (answer.text, answer.situation) == ("wow wow", {"turn": 1, "shot": 0, "points": 2})


@pytest.mark.parametrize("engine", ["vb", pytest.param("svi", marks=pytest.mark.slow)])
def test_totals_tell_a_fit_which_event_each_utterance_had(rules, engine):
    data = talks.rallies()
    gains = np.array([r["situation"]["points"] for r in data])
    gains -= np.where(read_utterances(data).opens, 0, np.roll(gains, 1))
    counts = mixgram.fit(mixgram.SituationHMM(rules), data, engine).concentrations["words"] - 0.1
    assert counts.sum(axis=0) == pytest.approx(2 * np.bincount(gains), rel=1e-3)


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([(1, 1, 1), (2, 0, 3)], "item 2: the rally rules do not lead from"),
        ([(1, 1, 1), None, (2, 1, 0)], "item 3: .* in 2 utterances"),
        ([(1, 1, 6)], "item 1: points is '6'. .* 0 to 5"),
        ([(0, 1, 0)], "item 1: turn is '0'"),
    ],
)
def test_training_refuses_totals_that_do_not_follow(rules, scores, message):
    labels = (each and dict(zip(("turn", "shot", "points"), each, strict=True)) for each in scores)
    with pytest.raises(mixgram.InputError, match=message):
        mixgram.prepare(mixgram.SituationHMM(rules), rows(dict(enumerate(labels)), "abc"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('carry = "turn"', 'carry = "shot"', "line 6: 'shot' can carry only into a total"),
        ("{ from = 1 }", "{ from = 1.5 }", "line 5: the total 'turn' needs whole numbers"),
        ("{ from = 1 }", "{ from = 1, too = 3 }", "line 5: 'too' is not known"),
        ("{ points = 2 }", "{ points = -1 }", "line 17: 'points' is a total"),
        ("add = { points = 2 }", "set = { points = 2 }", "line 17: 'points' is a total"),
        ('"hit"', '"miss"', "line 13: another move of 'miss' differs"),
        ("typed = true", "typed = 1", "line 2: typed is true or false"),
    ],
)
def test_a_mistake_about_a_total_is_refused_with_its_line(tmp_path, right, wrong, message):
    (tmp_path / "rally.toml").write_text(talks.RALLY_RULES.replace(right, wrong))
    with pytest.raises(mixgram.InputError, match=message):
        read_rules(tmp_path / "rally.toml")


def test_rules_may_have_nothing_but_totals(tmp_path):
    moves = '[[moves]]\nevent = "goal"\nadd = { goals = 1 }\n[[moves]]\nevent = "talk"\n'
    (tmp_path / "goals.toml").write_text(f"[fields]\ngoals = {{ from = 0 }}\n{moves}")
    data = [{"text": ["goal", "pass"][n % 2], "situation": n // 2 + 1} for n in range(30)]
    model = mixgram.fit(mixgram.SituationHMM(tmp_path / "goals.toml"), data).predictor()
    answers = model.decode(rows({1: 700}, ["goal", "goal", "pass", "goal"]), given=True)
    assert [answer.situation for answer in answers] == [699, 700, 700, 701]


def test_the_cricket_rules_list_six_states_and_allow_every_real_delivery(data_folder):
    cricket, path = read_rules("cricket"), data_folder / "situations/cricket/dev.jsonl.gz"
    innings = read_utterances(path, situation_column="state")
    known = LabelReader(cricket).lawful_situations(innings)
    assert len(cricket.positions) == 6
    assert list(map(cricket.describe, known)) == [delivery.situation for delivery in innings]
    with pytest.raises(mixgram.InputError, match=r"line 1: .* Its field 'state' is one"):
        LabelReader(cricket).situations(read_utterances(path))
