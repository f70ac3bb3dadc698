import datetime

import news
import numpy as np
import pytest

import mixgram

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def values(table, row):
    return [cell.value for cell in table.rows[row]]


def test_the_study_sees_that_only_the_latest_text_has_the_new_subject():
    days = (datetime.date(2024, 1, 1) + datetime.timedelta(day // 2) for day in range(300))
    records = [*news.documents(272), *news.recent_documents(28)]
    dated = [{"text": r["text"], "date": str(day)} for r, day in zip(records, days, strict=True)]
    with pytest.warns(mixgram.InputWarning, match="no labels"):
        study = mixgram.study_adaptation(dated, news.recent_documents(30, seed=1))
    by_age, _, coverage = (experiment.tables[0] for experiment in study.experiments)
    for method in by_age.rows:
        last_5, earlier_5, last_14, earlier_14 = values(by_age, method)
        assert min(last_5, last_14) > 20 + max(earlier_5, earlier_14)
    none, _, every, names = values(coverage, "all words")
    assert none < names < every <= 100


def test_the_study_sees_that_genres_differ():
    study = mixgram.study_adaptation(news.documents(200), news.documents(40, seed=1))
    (table, _), rows = study.experiments[0].tables, "Kneser-Ney, the genre alone"
    assert set(table.columns) == {*news.SUBJECTS, "all"}
    assert all(cell.value > 3 * cell.error for cell in table.rows[rows])


def test_the_phrase_study_measures_what_score_does():
    train, test = (
        mixgram.read_corpus(news.documents(200), vocab_size=100),
        ["the food1 is a food2 has the food9 of a x is"],
    )
    table = mixgram.study_phrases(train, test, min_count=5).experiments[2].tables[0]
    plain, phrased = (
        mixgram.score(mixgram.train(text, order=2), test).perplexity
        for text in (train, mixgram.add_phrases(train, 25, min_count=5))
    )
    assert values(table, "Kneser-Ney, order 2")[1] == pytest.approx(100 * (1 - phrased / plain))


def test_text_with_nothing_to_study_is_refused():
    with pytest.raises(mixgram.InputError, match="no dates"):
        mixgram.study_adaptation(["a b"], ["b a"])
    with pytest.raises(mixgram.InputError, match="Every sentence"):
        mixgram.study_phrases(["a b"], ["a b"])


def test_no_model_wins_a_study_by_being_the_only_one_to_have_seen_unknown_words():
    ranks = np.random.default_rng(0).zipf(1.3, (2400, 8))  # independent, so phrases cannot help
    lines = [[f"w{rank}" for rank in row] for row in ranks]
    with pytest.warns(mixgram.InputWarning, match="the vocabulary is cut"):
        study = mixgram.study_phrases(lines[:2000], lines[2000:], min_count=5)
    _, adjusted = study.experiments[0].tables
    assert max(values(adjusted, "Kneser-Ney, order 2")) < 0  # 45% with the vocabulary uncut
