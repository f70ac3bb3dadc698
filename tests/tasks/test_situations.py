"""Training, decoding and measuring situations, from Python."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import talks

import mixgram
from mixgram.analysis.studies.commentary import generate_commentary, study_commentary
from mixgram.analysis.studies.commentary_text import Commentator, read_games
from mixgram.data.speech.reading import read_utterances
from mixgram.models.rules.labels import LabelReader
from mixgram.tasks.situations.measures import evaluate_situations, word_measures
from mixgram.tasks.situations.training import train_situations

pytestmark = pytest.mark.filterwarnings("ignore:This model's weights were not tuned")


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    (path := tmp_path_factory.mktemp("rules") / "call.toml").write_text(talks.CALL_RULES)
    return path


@pytest.fixture(scope="module")
def calls(rules):
    return train_situations(talks.calls(), rules=rules, topics=2, topic_states=2)


def heard(records):
    """The recogniser narrowly prefers words from another stage."""
    stages = list(talks.STAGES)
    for record in records:
        wrong = " ".join(talks.STAGES[stages[stages.index(record["truth"]) - 2]].split()[:3])
        is_clear = record["text"][0] < "i"
        guesses = [{"text": wrong, "score": -9 * is_clear}, {"text": record["text"], "score": -0.1}]
        yield record | {"reference": record["text"], "hypotheses": guesses}


@pytest.mark.parametrize("labelled", [1, 0.3])
def test_stages_are_recovered_along_a_lawful_path(rules, labelled, tmp_path):
    model = train_situations(talks.calls(60, labelled), rules=rules, topics=2)
    model.save(tmp_path / "calls.mixgram")
    test = talks.calls(10, seed=1)
    score = evaluate_situations(mixgram.load(tmp_path / "calls.mixgram"), test)
    assert score.decoded == model.decode(test)
    assert score.accuracy.value > 0.9
    backwards = [{"text": words} for words in reversed(talks.STAGES.values())]
    path = [
        0,
        *(LabelReader(model.rules).number_of(a.situation, "") for a in model.decode(backwards)),
    ]
    assert all(map(model.rules.allows, path, path[1:]))


def test_hidden_situations_come_commonest_first_and_decode():
    data = talks.two_states(5, 100)
    answers = train_situations(data, states=2, topics=0).decode(data)
    assert (
        np.mean(
            [a.situation == 1 + (r["truth"] == "y") for a, r in zip(answers, data, strict=True)]
        )
        > 0.9
    )


def test_row_i_belongs_to_row_i_among_interleaved_sequences_and_empty_utterances(calls):
    data = [*talks.calls(3, seed=2), {"sequence": 2, "text": ""}, {"sequence": 3, "text": None}]
    places = np.concatenate([np.arange(n) for n in np.bincount([r["sequence"] for r in data])])
    order, expected = np.argsort(places, kind="stable"), calls.decode(data, top=4)
    found = calls.decode([data[row] for row in order], top=4)
    assert found == [expected[row] for row in order]
    assert [answer.text for answer in expected] == [record["text"] or "" for record in data]
    np.testing.assert_allclose([sum(p for _, p in answer.likeliest) for answer in found], 1)


@pytest.mark.parametrize("on_lists", [False, True])
def test_a_live_answer_is_the_last_of_decoding_what_has_been_said(calls, on_lists):
    data = [r | {"speaker": "AAB"[n % 3]} for n, r in enumerate(talks.calls(1, seed=3))]
    model = (
        calls if on_lists else train_situations(talks.two_states(3, 40, 1, speakers=True), topics=0)
    )
    data = list(heard(data)) if on_lists else talks.two_states(1, 9, speakers=True, seed=1)
    for count, live in enumerate(model.follow(data, top=1), 1):
        ((situation, probability),) = model.decode(data[:count], top=1)[-1].likeliest
        assert (live.situation, live.probability) == (situation, pytest.approx(probability, 1e-5))


def test_the_joint_search_mends_words_that_the_situation_rules_out(rules):
    dev, test = (list(heard(talks.calls(20, seed=seed))) for seed in (4, 5))
    model = train_situations(talks.calls(), rules=rules, dev=dev, topics=2)
    score = evaluate_situations(model, test)
    assert score.word_accuracy.value > 0.9 > 0.5 > score.first_best_word_accuracy.value
    blind = [{"sequence": r["sequence"], "hypotheses": r["hypotheses"]} for r in test]
    assert model.decode(blind) == score.decoded


def test_an_empty_list_is_an_utterance_with_no_words(calls):
    answers = calls.decode([{"hypotheses": ["hello"]}, {"hypotheses": []}, {"hypotheses": [""]}])
    assert [answer.text for answer in answers] == ["hello", "", ""]


def test_acoustic_scores_for_each_situation_count():
    model = train_situations(talks.two_states(2, 50, 1), topics=0)

    def odds(scores):
        (answer,) = model.decode(
            [{"hypotheses": [{"text": "b", "situation_scores": scores}]}], top=2
        )
        return dict(answer.likeliest)["y"] / dict(answer.likeliest)["x"]

    assert odds({"x": -5, "y": -3}) / odds({"x": -4, "y": -4}) == pytest.approx(np.exp(2))
    with pytest.raises(mixgram.InputError, match="item 1: 'situation_scores' has 'z'"):
        odds({"z": 0})


def test_the_published_score_is_a_product_over_the_words_of_their_best_pairs():
    said = [("threw ball", "x"), ("threw ball", "x"), ("threw ball", "y"), ("hit ball", "y")]
    data = [{"sequence": n, "text": text, "situation": s} for n, (text, s) in enumerate(said)]
    model = train_situations(data, recipe="paper", topics=0)
    (answer,) = model.decode([{"text": "threw ball"}])
    # Each word takes its best pair: for "ball", x has 2 of 3 after "threw" and y 2 of 4 after <s>.
    x, y = (2 / 3) * (2 / 3) * (2 / 3), (1 / 3) * (2 / 4) * (2 / 4)
    assert (answer.situation, answer.probability) == ("x", pytest.approx(x / (x + y)))
    assert ("threw", "ball", 2 / 3, 2) in model.signals()["x"]


def test_the_published_pairs_are_pooled_by_event(rules):
    said = [("on we go", "problem"), ("so", "problem")]
    data = [{"sequence": n, "text": text, "situation": s} for n in range(3) for text, s in said]
    model = train_situations(data, rules=rules, recipe="paper", topics=0)
    answers = model.decode([{"text": "on we go"}] * 3)
    assert [answer.situation for answer in answers] == ["problem", "fix", "goodbye"]


def test_word_measures_by_hand():
    data = read_utterances([{"text": "", "reference": "a foul ball and ball two"}])
    accuracy, f = word_measures(data, ["a ball and ball two"], ["ball", "foul ball"], "whitespace")
    assert (accuracy.value, f.value) == (pytest.approx(5 / 6), 0.5)


def test_a_new_label_is_named_and_counts_as_wrong():
    model = train_situations(talks.two_states(2, 50, 1), topics=0)
    with pytest.warns(mixgram.InputWarning, match="item 2: .* 'z'"):
        score = evaluate_situations(model, [{"text": "a a a new", "situation": s} for s in "xz"])
    assert score.accuracy.value == 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("corpus", "best", "hmm"), [("swda", 0.79, 0.755), ("cricket", 0.808, 0.745)]
)
def test_real_labels(data_folder, corpus, best, hmm):
    train, dev = (data_folder / f"situations/{corpus}/{part}.jsonl.gz" for part in ("train", "dev"))
    model = train_situations(train, dev=dev, topics=0)
    assert evaluate_situations(model, dev).accuracy.value > best
    assert evaluate_situations(replace(model, scorer=model.scorer.hmm), dev).accuracy.value > hmm


@pytest.mark.slow
def test_one_commentator_never_says_the_score(data_folder):
    game = read_games(data_folder / "situations/baseball/games.jsonl.gz")[0]
    for restates in (True, False):
        said = " . ".join(r["text"] for r in Commentator("test", 0, restates).describe(game))
        for score in ("one and one", "ball two", "strike one", "two out", "top of the"):
            assert (score in said.replace("throw strike one", "")) == restates


@pytest.mark.slow
def test_the_commentary_study(data_folder, tmp_path):
    plays = gzip.decompress((data_folder / "situations/baseball/games.jsonl.gz").read_bytes())
    (games := tmp_path / "games.jsonl").write_bytes(b"\n".join(plays.split(b"\n")[:9000]))
    data = generate_commentary(games)
    assert not any(record["new_wording"] for record in data["train"])
    assert any(record["new_wording"] for record in data["test"])
    lists, text = (e.tables for e in study_commentary(games, innings=0).experiments)
    for table in lists:
        words = {name: row[0].value for name, row in table.rows.items()}
        assert words["plain recognition"] == pytest.approx(65, abs=3)
        assert words["plain recognition"] < words["trigram and length retuned"] < words["oracle"]
    assert text[0].rows["default"][1].value > text[0].rows["as published"][1].value > 50
