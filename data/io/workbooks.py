"""Excel and OpenDocument workbooks, which every reader sees as tab-separated text."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from typing import Any

from mixgram.runtime.errors import InputError, quoted, warn

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MAX_UNPACKED_BYTES = 2 << 30

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PART = re.compile(rb"xl/workbook\.(xml|bin)|opendocument\.spreadsheet")
_OLD_WORKBOOK_PARTS = [name.encode("utf-16-le") for name in ("Workbook", "Book\0")]


def is_office_file(start: bytes) -> bool:
    """Return whether a file begins as workbooks do, and as zip archives and other
    documents do too.
    """
    return start.startswith((_ZIP, _OLD_OFFICE))


def as_table(data: bytes, name: str) -> bytes:
    """Return a workbook's first visible sheet that holds anything, as tab-separated UTF-8."""
    sheets = _filled_sheets(data, name)
    if not sheets:
        return b""
    (title, rows), *others = sheets
    if others:
        left_out = ", ".join(quoted(other) for other, _ in others)
        warn(
            f"{name}: only the sheet {quoted(title)} is read, and not {left_out}. "
            "To read another, save it as a file of its own."
        )
    margin = next(n for n, column in enumerate(zip(*rows, strict=True)) if any(column))
    text = io.StringIO()
    table = csv.writer(text, delimiter="\t", lineterminator="\n")
    table.writerows(row[margin:] if any(row) else [] for row in rows)
    return codecs.BOM_UTF8 + text.getvalue().encode()  # the mark overrules any --encoding


def _filled_sheets(data: bytes, name: str) -> list[tuple[str, list[list[str]]]]:
    """Return the title and the rows of each visible sheet that is not empty. Refuse other files."""
    is_zip = data.startswith(_ZIP)
    if is_zip and not _WORKBOOK_PART.search(data) and not name.lower().endswith(SUFFIXES):
        raise InputError(
            f"{name}: this is a zip archive or an Office file. "
            "Unpack it, or save it as CSV or text."
        )
    if not is_zip and not any(part in data for part in _OLD_WORKBOOK_PARTS):
        raise InputError(f"{name}: this is an Office file. Save it as CSV or text.")
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if is_zip:
            _check_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        cells = [book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name}: this workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None
    sheets = ([[_spelt(cell) for cell in row] for row in rows] for rows in cells)
    return [(t, rows) for t, rows in zip(titles, sheets, strict=True) if any(map(any, rows))]


def _check_size(data: bytes, name: str) -> None:
    """Refuse a zipped workbook that would unpack to more than `MAX_UNPACKED_BYTES`."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name}: this workbook unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB. "
                "Save it as CSV."
            )


def _spelt(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it: 7 and not 7.0, and a date without its midnight."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell).replace("\t", " ")
