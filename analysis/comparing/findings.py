"""What a comparison found, and how that is printed and saved."""

import re
import textwrap
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mixgram.analysis.comparing.distances import Distance
from mixgram.analysis.comparing.rows import Row
from mixgram.analysis.comparing.stretch import Stretch
from mixgram.analysis.comparing.verdicts import Answer
from mixgram.analysis.pages import REPORT, RESULTS, check_folder
from mixgram.analysis.topic_words import Topic
from mixgram.data import progress
from mixgram.data.display import aligned, printable, to_json
from mixgram.data.files import PathLike, make_folder, replacing, writing_text
from mixgram.models.interpolation.mixture import Mixture

_LINE = 100
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # no file may be so named on Windows


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Print it for the table, or `save` it for the report.

    Attributes:
        fits: The plain n-gram of each order, and then each fit.
        answers: Whether topics help, and whether the Bayesian fit beats EM.
        distances: Of EM's estimates from the variational posterior.
        notes: What to know before trusting the figures.
        texts: The sizes of the training, test and development texts.
        best: The name of the topic mixture with the lowest test perplexity.
        model: Its predictor, ready to save.
        topics, stretch: Its topics, and its weights along some of the test text.
        posteriors: For ArviZ, by name.
        start_seconds: The time taken to find the starts, where it is known.
        credit: For the text, on the page.
    """

    fits: list[Row]
    answers: list[Answer]
    distances: list[Distance]
    notes: list[str]
    texts: dict[str, dict[str, Any]]
    best: str
    model: Mixture
    topics: list[Topic]
    stretch: Stretch
    posteriors: dict[str, Any]
    start_seconds: float | None = None
    credit: str = ""

    def __repr__(self) -> str:
        parts = [_table("fit", [(row.name, row.cells()) for row in self.fits], ">>>>>><>")]
        parts += [_wrapped(str(answer)) for answer in self.answers]
        if self.distances:
            rows = [(f"{d.point} from {d.posterior}", d.cells()) for d in self.distances]
            parts.append(_table("median distance", rows, "<>>>>"))
        parts.append("\n".join(_wrapped(f"- {note}", "  ") for note in self.notes))
        return "\n\n".join(filter(None, parts))

    @property
    def posterior_files(self) -> dict[str, str]:
        """The file into which `save` writes each posterior, whatever its fit is called."""
        stems: dict[str, str] = {}
        for name in self.posteriors:
            stem = "-".join(re.findall(r"[a-z0-9_]+", name.lower()))[:60] or "posterior"
            stems[name] = unused_name(
                f"{stem}_" if _DEVICE.fullmatch(stem) else stem, stems.values()
            )
        return {name: f"{stem}.nc" for name, stem in stems.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `results.json` holds."""
        files = self.posterior_files
        return {
            "fits": [row.to_dict() | {"posterior_file": files.get(row.name)} for row in self.fits],
            "best": self.best,
            "answers": [_with_parts(answer, "contrasts") for answer in self.answers],
            "distances": [_with_parts(distance, "examples") for distance in self.distances],
            "notes": self.notes,
            "topics": [topic._asdict() for topic in self.topics],
            "texts": self.texts,
            "start_seconds": self.start_seconds,
        }

    def save(self, folder: PathLike) -> Path:
        """Write the report, `results.json` and a `.nc` file a posterior. Returns the first."""
        from mixgram.analysis.comparing.report import report  # Matplotlib is slow to import

        check_folder(folder)
        with progress.task("Writing the report"):
            page, place = report(self), make_folder(folder)
            for name, file in self.posterior_files.items():
                with replacing(place / file) as temporary:
                    self.posteriors[name].to_netcdf(str(temporary), engine="h5netcdf")
            for file, text in {RESULTS: to_json(self.to_dict()), REPORT: page}.items():
                with writing_text(place / file) as out:
                    out.write(text + "\n")
        return place / REPORT


def unused_name(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each not in taken)


def _with_parts(record: Any, parts: str) -> dict[str, Any]:
    return record._asdict() | {parts: [part._asdict() for part in getattr(record, parts)]}


def _table(corner: str, rows: list[tuple[str, dict[str, str]]], sides: str) -> str:
    """Headings of several words take two lines."""
    headings = [heading.rpartition(" ")[::2] for heading in (corner, *rows[0][1])]
    body = [[name, *cells.values()] for name, cells in rows]
    return aligned([*zip(*headings, strict=True), *body], "<" + sides)


def _wrapped(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(
        printable(text).replace(" ± ", "\0±\0"),
        _LINE,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")
