"""What a comparison found, and how that is printed and saved."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mixgram.analysis.comparing.distances import Distance, Width
from mixgram.analysis.comparing.ranking import Verdict
from mixgram.analysis.comparing.rows import Row, plain
from mixgram.analysis.comparing.stretch import Stretch
from mixgram.analysis.comparing.verdicts import Answer, Contrast
from mixgram.analysis.diagnostics.checks import Check, listed_checks
from mixgram.analysis.reports.pages import check_folder, save_results
from mixgram.analysis.reports.sheets import Sheet, wrapped
from mixgram.data.io.files import PathLike
from mixgram.data.io.writing import check_writable, make_folder, replacing
from mixgram.models.interpolation.predictor import Mixture
from mixgram.runtime import progress
from mixgram.runtime.display import plural
from mixgram.tasks.topic_words import Topic

TABLES = ("fits", "distances", "widths", "plug_ins", "checks")  # each is also a CSV file
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # no file may be so named on Windows


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Print it for the tables, or `save` it for the report.

    Attributes:
        kind, component, unit: The model, and its words for a component and a unit of data.
        test_tokens: How many predictions each perplexity is over.
        fits: Each fit, after the plain n-gram of each order if they are topic mixtures.
        answers: Whether topics help, whether the Bayesian fit beats EM, and which fit to believe.
        verdict: The last of those as names.
        best: The name of the fit with the lowest `perplexity`.
        distances: Of EM's estimates from each posterior.
        widths: Of each variational posterior, against the sampler's.
        plug_ins: Each posterior predictive, against EM's estimates plugged in.
        checks: The diagnostics of each fit.
        notes: What to know before trusting the figures.
        texts: The sizes of the training, test and development data.
        posteriors: For ArviZ, by name.
        model: The best topic mixture's predictor, ready to save.
        topics, stretch: Its topics, and its weights along some of the test text.
        start_seconds: The time taken to find the starts, where it is known.
        credit: For the text, on the page.
    """

    kind: str
    component: str
    unit: str
    test_tokens: int
    fits: list[Row]
    answers: list[Answer]
    verdict: Verdict
    best: str
    distances: list[Distance]
    widths: list[Width]
    plug_ins: list[Contrast]
    checks: dict[str, list[Check]]
    notes: list[str]
    texts: dict[str, dict[str, Any]]
    posteriors: dict[str, Any]
    model: Mixture | None = None
    topics: Sequence[Topic] = ()
    stretch: Stretch | None = None
    start_seconds: float | None = None
    credit: str = ""

    def __repr__(self) -> str:
        """With the distances of one posterior only. The report has them all."""
        sheets = self.sheets
        parts = [str(sheets[name]) for name in ("fits", "densities", "distances", "widths")]
        remarks = [f"{names}: {check.name}. {check}" for names, check in self.warnings]
        parts.append("\n".join(wrapped(note, "- ", "  ") for note in (*self.notes, *remarks)))
        return "\n\n".join([*filter(None, parts), *(wrapped(str(each)) for each in self.answers)])

    @property
    def sheets(self) -> dict[str, Sheet]:
        densities = [(row.name, row.density_cells()) for row in self.fits if row.estimate]
        leading = [d for d in self.distances if d.posterior == self.distances[0].posterior]
        return {
            "fits": Sheet.of("fit", ((r.name, r.cells(plural(self.component))) for r in self.fits)),
            "densities": Sheet.of("program", densities),
            "distances": _distance_sheet(leading),
            "other_distances": _distance_sheet(self.distances[len(leading) :]),
            "widths": Sheet.of(
                "width", ((f"{w.posterior} against {w.sampler}", w.cells()) for w in self.widths)
            ),
            "plug_ins": Sheet.of(
                "prediction", ((f"{c.fit} against {c.against}", c.cells()) for c in self.plug_ins)
            ),
        }

    @property
    def warnings(self) -> list[tuple[str, Check]]:
        """Each kind of warning once, with the fits that have it and the first one's figures."""
        found: dict[tuple[str, str], tuple[list[str], Check]] = {}
        for name, checks in self.checks.items():
            for check in checks:
                if check.warns:
                    found.setdefault((check.name, check.advice), ([], check))[0].append(name)
        return [
            (f"{first} (also {', '.join(others)})" if others else first, check)
            for (first, *others), check in found.values()
        ]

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
        fits = [
            vars(row)
            | {"converged": row.converged, "objective_is": row.objective_is}
            | {"posterior_file": files.get(row.name)}
            for row in self.fits
        ]
        shown = ["best", "verdict", "answers", "distances", "widths", "plug_ins", "notes", "topics"]
        found = {name: getattr(self, name) for name in (*shown, "texts", "start_seconds")}
        found |= {"test_tokens": self.test_tokens, "log_base": "e"}
        return plain({"fits": fits} | found | {"checks": listed_checks(self.checks)})

    def save(self, folder: PathLike) -> Path:
        """Write the report, JSON, CSV and a `.nc` file a posterior. Returns the report's path."""
        from mixgram.analysis.comparing.report import report  # Matplotlib is slow to import

        check_folder(folder, TABLES)
        for file in self.posterior_files.values():
            check_writable(make_folder(folder) / file)
        with progress.task("Writing the report"):
            page, figures = report(self), self.to_dict()
            for name, file in self.posterior_files.items():
                with replacing(make_folder(folder) / file) as temporary:
                    self.posteriors[name].to_netcdf(str(temporary), engine="h5netcdf")
            return save_results(folder, page, figures, {name: figures[name] for name in TABLES})


def unused_name(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each not in taken)


def _distance_sheet(distances: list[Distance]) -> Sheet:
    rows = ((f"{each.point} from {each.posterior}", each.cells()) for each in distances)
    return Sheet.of("median distance", rows)
