import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixgram.data.text.dates import parse_day
from mixgram.data.text.reading import read_corpus
from mixgram.data.text.selection import day_of
from mixgram.runtime.errors import InputError

DAYS = st.dates(datetime.date(2002, 1, 1), datetime.date(2099, 1, 1))
SPELLINGS = [
    "%Y-%m-%d",
    "%Y-%m-%dT23:59:00-08:00",
    "%Y/%m/%d 09:00",
    "%Y%m%d",
    "%Y年%m月%d日",
    "%Y년 %m월 %d일",
    "%d.%m.%Y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%B %d, %Y",
    "%a, %d %b %Y 10:00:00 GMT",
    "%a %b %d 10:00:00 +0000 %Y",
]


def dated(write, dates):
    return write("a.csv", "date,text\n" + "".join(f"{date},w{n}\n" for n, date in enumerate(dates)))


@given(DAYS)
def test_every_spelling_gives_the_same_day(day):
    noon = int(datetime.datetime.combine(day, datetime.time(12), datetime.UTC).timestamp())
    for value in (day, str(noon), str(1000 * noon), *map(day.strftime, SPELLINGS)):
        assert parse_day(value, "here") == day


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y 10:30"])
@given(st.lists(DAYS, max_size=5))
def test_one_plain_date_settles_the_order_of_a_whole_file(write, spelling, days):
    days = [*days, datetime.date(2024, 1, 31), *days]
    corpus = read_corpus(dated(write, [day.strftime(spelling) for day in days]))
    assert list(map(day_of, corpus.documents)) == days


@pytest.mark.parametrize(
    "dates", [["2024-01-01", "01/02/2024"], ["31/01/2024", "01/31/2024"], ["1/1/2024", "1/2/24"]]
)
def test_a_date_in_doubt_is_refused_but_only_if_it_is_needed(write, dates):
    path = dated(write, dates)
    assert len(read_corpus(path).documents) == 2
    with pytest.raises(InputError, match=r"line 3: the date .* is unreadable or ambiguous"):
        read_corpus(path, since="2020-01-01")


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"since": "2024-01-02"}, "w1 w2"),
        ({"until": "2 Jan 2024"}, "w0 w1"),
        ({"last_days": 8}, "w1 w2"),
        ({"last_days": 7}, "w2"),
    ],
)
def test_both_ends_of_a_period_are_included(write, choice, words):
    corpus = read_corpus(dated(write, ["2024-01-01", "2024-01-02T23:00", "2024-01-09"]), **choice)
    assert [word for (word,) in corpus.sentences()] == words.split()
