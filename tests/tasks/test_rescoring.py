import math
from dataclasses import replace

import news
import numpy as np
import pytest
from noisy_lists import lists

import mixgram
from mixgram.data.speech.nbest import read_nbest
from mixgram.data.text.phrases import JOINER
from mixgram.models.rescoring.features import FEATURES, Candidates
from mixgram.runtime.errors import InputError, InputWarning
from mixgram.tasks.rescoring import rescore

WEIGHTS = {"lm": 0.5, "words": 0.4, "characters": -0.1, "unknown_words": -2}


def one(*texts, **about):
    return {"hypotheses": [{"text": text, "score": 0} for text in texts], **about}


def texts_of(result):
    return [choice.text for choice in result.choices]


def total(model, earlier, hypothesis):
    """By scoring the whole document again."""
    words = hypothesis["text"].split()
    probabilities = model.probabilities([*earlier, hypothesis["text"]])[-1 - len(words) :]
    unknown = sum(word not in model.vocabulary for word in words)
    features = np.log(probabilities).sum(), len(words), len("".join(words)), unknown
    return hypothesis["score"] + np.dot(features, list(WEIGHTS.values()))


@pytest.mark.parametrize("kind", ["kneser-ney", "topics-filter", "cached", "auto-cached"])
def test_each_choice_is_the_best_after_the_earlier_choices_of_its_sequence(kind):
    model, chosen, expected = news.model(kind), {}, []
    records = sorted(lists(6, 1), key=lambda record: int(record["id"][1:]) % 4)  # interleaved
    for record in records:
        earlier = chosen.setdefault(record["sequence"], [])
        totals = [total(model, earlier, hypothesis) for hypothesis in record["hypotheses"]]
        earlier.append(record["hypotheses"][np.argmax(totals)]["text"])
        expected.append((record["id"], earlier[-1]))
    assert [choice[:2] for choice in rescore(model, records, weights=WEIGHTS).choices] == expected


def test_the_cache_remembers_within_a_sequence_only():
    model, rare, common = news.model("kneser-ney"), "the food29 is", "the food0 is"
    records = [one(rare, sequence=1)] * 5 + [one(common, rare, sequence=s) for s in (1, 2)]
    assert texts_of(rescore(model, records, cache=True))[-2:] == [rare, common]
    assert texts_of(rescore(model, records))[-2:] == [common, common]


def test_tuning_removes_most_errors_and_never_sees_the_references_under_test():
    model, test = news.model("kneser-ney"), lists(30, 2)
    result = rescore(model, test, tune=lists(30, 3), cache=True)
    _, before, after, change, oracle = result.errors
    assert 0 == oracle.value < after.value < before.value / 2
    assert change.value == pytest.approx(after.value - before.value)
    blind = [record | {"reference": None} for record in test]
    again = rescore(model, blind, weights=result.weights, cache=True)
    assert (again.choices, again.errors) == (result.choices, None)


def test_word_errors_are_counted_without_case_and_an_empty_list_deletes_every_word():
    records = [
        one("the is is", "the food0 is", reference="The food0 is"),
        one(reference="a food1"),
        one("", "of of of of", reference=""),
        one("the"),
    ]
    with pytest.warns(InputWarning) as caught:
        result = rescore(news.model("kneser-ney"), records)
    assert [str(w.message)[:21] for w in caught] == [
        "item 2: an empty list",
        "item 4: a list with n",
    ]
    assert result.choices == [(1, "the food0 is", 2), (2, "", None), (3, "", 1), (4, "the", 1)]
    figures = result.figures()
    assert [figures[n] for n in ("words", "first_best_wer", "wer", "oracle_wer")] == [
        5,
        0.6,
        0.4,
        0.4,
    ]


@pytest.mark.filterwarnings("ignore:.*an empty list")
@pytest.mark.parametrize("record", [one(), one("", " ")])
def test_lists_without_any_words_keep_their_rows(record):
    assert texts_of(rescore(news.model("cached"), [record] * 2)) == ["", ""]


@pytest.mark.filterwarnings("ignore:.*Kneser-Ney")
def test_a_phrase_model_scores_joined_tokens_and_counts_plain_words():
    phrase = f"ball{JOINER}two"
    model = mixgram.train([f"{phrase} now", "ball now", "two"])
    joining = replace(model, words=replace(model.vocabulary, joins=True))
    record = {"hypotheses": [{"text": "ball two zzz", "score": -5, "acoustic": -3}]}
    (row,) = Candidates.of(joining, read_nbest([record])).features
    expected = math.log(model.probabilities([f"{phrase} zzz"]).prod())
    assert len(row) == len(FEATURES)
    assert row == pytest.approx([-5, -2, expected, 3, 10, 1, 3])


@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_an_accent_that_is_encoded_another_way_is_no_error():
    result = rescore(news.model("kneser-ney"), [one("the caf\xe9", reference="the cafe\u0301")])
    assert result.errors.after.value == 0


def test_unknown_words_and_tuning_on_the_test_lists_are_pointed_out():
    model, records = news.model("kneser-ney"), lists(15, 4)
    with pytest.warns(InputWarning, match="does not know 100% of the words"):
        rescore(model, [one("qq zz xx yy " * 6)])
    with pytest.warns(InputWarning, match="60 lists are both tuned on and rescored"):
        rescore(model, records, tune=records)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tune": [one("a")]}, "item 1: a list to tune on has no reference"),
        ({"tune": [one("a", reference="a")], "weights": {"lm": 1}}, "either it or weights"),
        ({"weights": {"lm": math.nan}}, "must be a finite number"),
        ({"weights": {"acoustic": 1}}, "'acoustic' is not known"),
    ],
)
def test_a_bad_call_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        rescore(news.model("kneser-ney"), [one("the")], **options)


@pytest.mark.filterwarnings("ignore:.*Kneser-Ney")
@pytest.mark.parametrize("gap", [None, "|", "<space>", "_"])
def test_hypotheses_are_read_in_the_models_case_and_units_and_keep_their_own(gap):
    lines = ["BALL TWO", "STRIKE TWO", "TO FIRST BASE"] * 5
    model = mixgram.train([f" {gap} ".join(map(" ".join, s.split())) if gap else s for s in lines])
    assert texts_of(rescore(model, [one("ball tow", "ball two")])) == ["ball two"]


@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_text_without_spaces_has_character_errors():
    model = mixgram.train(["今 天 下 雨"] * 3)
    figures = rescore(model, [one("今天夏鱼", "今天下鱼", reference="今天下雨")]).figures()
    assert [figures[name] for name in ("wer", "first_best_cer", "cer")] == [1, 0.5, 0.25]


def test_each_choice_is_given_before_the_next_list_is_read():
    model, records, given = news.model("kneser-ney"), lists(5, 1), []

    def arriving():
        for number, record in enumerate(records):
            assert len(given) == number
            yield record

    live = rescore(model, arriving(), cache=True, on_choice=given.append)
    assert given == live.choices == rescore(model, records, cache=True).choices
