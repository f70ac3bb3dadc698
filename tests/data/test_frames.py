"""Data frames of pandas, polars and Arrow, and workbooks, from the readers up to the tasks.

polars and pyarrow are no dependencies. Stand-ins with their methods are always tried, and the real
libraries wherever they are installed.
"""

import news
import pandas as pd
import pytest
import talks
from noisy_lists import lists
from texts import documents_of

import mixgram
from mixgram.data.io.objects import items_of

ROWS = [{"text": "a b", "label": 1}, {"text": "c", "label": None}]


class PolarsLike:
    """Iterating over it gives columns, as in polars, so only `iter_rows` gives the rows."""

    def __init__(self, rows):
        self.rows = rows

    def __iter__(self):
        return zip(*(row.values() for row in self.rows), strict=True)

    def collect_schema(self):
        return list(self.rows[0])

    def lazy(self):
        return self

    def collect(self):
        return self

    def iter_rows(self, *, named=False):
        return (row if named else tuple(row.values()) for row in self.rows)


class ArrowLike:
    def __init__(self, rows):
        self.rows = rows

    def to_pylist(self):
        return self.rows


FRAMES = {
    "pandas": pd.DataFrame,
    "polars-like": PolarsLike,
    "Arrow-like": ArrowLike,
    "polars": lambda rows: pytest.importorskip("polars").DataFrame(rows),
    "lazy polars": lambda rows: pytest.importorskip("polars").LazyFrame(rows),
    "Arrow table": lambda rows: pytest.importorskip("pyarrow").Table.from_pylist(rows),
    "Arrow batch": lambda rows: pytest.importorskip("pyarrow").RecordBatch.from_pylist(rows),
}


@pytest.fixture(params=FRAMES)
def frame_of(request):
    return FRAMES[request.param]


@pytest.fixture(scope="module")
def situations():
    return mixgram.train_situations(talks.calls(20), topics=0)


def test_a_frame_comes_in_as_its_rows(frame_of):
    assert list(items_of(frame_of(ROWS), "")) == [(ROWS[0], "item 1"), (ROWS[1], "item 2")]
    assert documents_of(mixgram.read_corpus(frame_of(ROWS), label=1)) == [["a b"]]
    assert list(mixgram.read_pairs(frame_of([{"source": "a", "target": "b"}]))) == [("a", "b")]


@pytest.mark.filterwarnings("ignore:This model's weights were not tuned")
def test_a_frame_is_decoded_followed_and_evaluated_as_its_rows_are(frame_of, situations):
    rows = talks.calls(3, seed=1)
    frame, decoded = frame_of(rows), situations.decode(rows)
    assert len(decoded) == len(rows)
    assert situations.decode(frame) == decoded
    assert list(situations.follow(frame)) == list(situations.follow(rows))
    score = mixgram.evaluate_situations(situations, frame)
    assert score.accuracy == mixgram.evaluate_situations(situations, rows).accuracy
    assert score.accuracy.value > 0.5


def test_a_frame_of_lists_or_of_hypotheses_is_rescored_as_the_lists_are(frame_of):
    model, records = news.model("kneser-ney"), lists(3, 1)
    rows = [
        {name: record[name] for name in ("id", "sequence", "reference")} | hypothesis
        for record in records
        for hypothesis in record["hypotheses"]
    ]
    expected = mixgram.rescore(model, records, weights={"lm": 0.5})
    for frame in (frame_of(records), frame_of(rows)):
        found = mixgram.rescore(model, frame, weights={"lm": 0.5})
        assert (found.choices, found.errors) == (expected.choices, expected.errors)


def test_a_workbook_gives_utterances_with_their_named_columns(tmp_path):
    rows = [(1, "Ann", "héllo there", "greeting"), (1, "Bo", 7, None), (2, "Ann", "bye", "end")]
    path = tmp_path / "calls.xlsx"
    pd.DataFrame(rows, columns=["Call", "Speaker", "Said", "Situation"]).to_excel(path, index=False)
    utterances = mixgram.read_utterances(path, text_column="said", sequence_column="call")
    assert [(u.sequence, u.speaker, u.text, u.situation) for u in utterances] == [
        ("1", "Ann", "héllo there", "greeting"),
        ("1", "Bo", "7", None),
        ("2", "Ann", "bye", "end"),
    ]
