"""Python objects, named columns and workbooks, as every reader gets them."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mixgram.data.io.files import TextFile
from mixgram.data.io.records import columns_in, records_of
from mixgram.runtime.errors import InputError, InputWarning

COLUMNS = {"text": ["a b", "c"], "label": [1, np.nan]}
FRAME = pd.DataFrame(COLUMNS)


def pairs(source, **options):
    return [(r.text("text"), r.label("label")) for r in records_of(source, "text", **options)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.set_index("label"),
        FRAME.to_records(),
        FRAME.to_dict("records"),
        FRAME.to_dict("series"),
        list(FRAME.itertuples()),
        [{"text": "a b", "label": np.int8(1)}, {"text": np.str_("c"), "label": pd.NaT}],
    ],
)
def test_every_kind_of_table_gives_its_rows_and_no_label_for_nan(source):
    assert pairs(source) == [("a b", "1"), ("c", None)]


def test_path_objects_are_files_and_strings_that_name_files_are_refused(write, tmp_path):
    paths = [write("a.csv", "text\na b"), write("b.jsonl", '{"text": "c"}')]
    assert pairs(paths) == pairs(iter(paths)) == [("a b", None), ("c", None)]
    for names in (list(map(str, paths)), map(str, paths)):
        with pytest.raises(InputError, match="give Path objects"):
            pairs(names)
    with pytest.raises(InputError, match="stands among paths"):
        pairs([paths[0], "a sentence"])


def test_columns_are_named_by_role_and_a_wrong_name_is_shown_the_right_ones(write):
    rows = [{"Body": "a", "Act": "x", "label": "other"}]
    table = write("a.csv", "Body,Act,label\na,x,other")
    lines = write("a.jsonl", '{"Body": "a", "Act": "x", "label": "other"}')
    for source in (rows, table, lines):
        assert pairs(source, columns={"text": "body", "label": "ACT"}) == [("a", "x")]
        with pytest.raises(InputError, match=r"(?i)'akt'.*body, act, label.*--label-column"):
            pairs(source, columns={"text": "body", "label": "akt"})


def test_a_workbook_is_a_table_with_its_cells_as_they_are_shown(write):
    day = datetime.datetime(2024, 1, 31)
    rows = [[], [None, "Text", "Label"], [None, '"é"\tb\nc', 7], [None, 1984, day]]
    path = write("a.xlsx", workbook(empty=[], data=rows))
    assert pairs(path, encoding="cp1252") == [('"é" b\nc', "7"), ("1984", "2024-01-31")]


def test_a_workbook_needs_no_header_and_its_other_sheets_are_named(write):
    path = write("a", workbook(first=[["a b", "c"]], notes=[["d"]]))
    with pytest.warns(InputWarning, match="only the sheet 'first' is read, and not 'notes'"):
        (record,) = columns_in(TextFile.open(path), ["source", "target"])
    assert record.fields == {"source": "a b", "target": "c"}


def test_a_damaged_workbook_is_refused(write):
    with pytest.raises(InputError, match="workbook cannot be read"):
        pairs(write("a.xlsx", workbook(first=[["text"]])[:-100]))
