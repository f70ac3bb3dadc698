"""Self-contained HTML pages, and the folders that they are written into."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from mixgram.data.display import printable
from mixgram.data.errors import InputError
from mixgram.data.files import PathLike, check_writable, make_folder

REPORT, RESULTS = "report.html", "results.json"


def render(template: str, **values: Any) -> str:
    """Fill in one of `templates/`. Every string is escaped, control characters included."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(values)
    return page.encode(errors="backslashreplace").decode()  # a file's name may not be UTF-8


def check_folder(path: PathLike) -> None:
    """Refuse a folder for results before the work that would be lost. Leaves nothing behind."""
    if os.fspath(path) in ("", "-"):
        raise InputError("The results are several files. Name a folder for them.")
    missing = [part for part in (Path(path), *Path(path).parents) if not os.path.lexists(part)]
    try:
        folder = make_folder(path)
        for name in (REPORT, RESULTS):
            check_writable(folder / name)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written into ({error.strerror}). Choose another folder."
        ) from None
    finally:
        for part in missing:
            with suppress(OSError):
                part.rmdir()
