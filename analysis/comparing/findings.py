"""What a comparison found, and how that is printed and saved."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mixgram.analysis.comparing.answers import Answer, Contrast, Verdict, listed
from mixgram.analysis.comparing.bayes_factors import BayesFactor
from mixgram.analysis.comparing.distances import INTERVAL, Distance, Width
from mixgram.analysis.comparing.passage import WeightedPassage
from mixgram.analysis.comparing.rows import FitRow, as_json_values, unused_name
from mixgram.analysis.diagnostics.checks import Check, listed_checks
from mixgram.analysis.reports.pages import check_folder, render, save_results
from mixgram.analysis.reports.sheets import Sheet, show_share, wrapped
from mixgram.data.io.files import PathLike
from mixgram.data.io.writing import check_writable, make_folder, replacing
from mixgram.models.core.language_model import LanguageModel
from mixgram.runtime import notebooks, progress
from mixgram.runtime.display import counted, plural
from mixgram.runtime.errors import check_choice
from mixgram.tasks.topic_words import Topic

if TYPE_CHECKING:
    from mixgram.data.io.plotting import Image

#: Each is also a CSV file.
TABLES = ("fits", "groups", "distances", "widths", "plug_ins", "evidence", "checks")
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # no file may be so named on Windows


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` and `compare_engines` find. Print it for the tables, or `save` the report.

    Attributes:
        kind: The name of the model family.
        component: What the family calls a mixture component, such as "topic".
        unit: What it predicts as a whole, such as "sentence".
        test_tokens: How many predictions each perplexity is over.
        fits: A row of figures for each fit. Topic mixtures follow the plain n-gram of each order.
        groups: The same, with one row for all the seeds of a fit.
        answers: Whether topics help, whether the Bayesian fit beats EM, and which fit to believe.
        verdict: The last of those answers, as names of fits.
        best: The name of the fit with the lowest perplexity.
        distances: How far EM's estimates lie from each posterior.
        widths: The width of each variational posterior, against the sampler's.
        plug_ins: The perplexity of each posterior predictive, against EM's estimates plugged in.
        evidence: Each model's marginal likelihood and Bayes factor, if those were asked for.
        checks: The diagnostics of each fit, by its name.
        notes: What to know before trusting the figures.
        texts: The sizes of the training, test and development data.
        posteriors: Each posterior in ArviZ's form, by the name of its fit.
        model: The best topic mixture's predictor, ready to save.
        model_name: The name of the fit that it is from.
        topics: That mixture's topics.
        passage: Some of the test text, with that mixture's weights at each word.
        start_seconds: The time taken to find the starts, where it is known.
        credit: A line on the source of the text, for the foot of the report.

    Example:
        >>> import mixgram
        >>> p = [[0.5, 0.1], [0.1, 0.5]] * 10
        >>> comparison = mixgram.compare_engines(p, p, model="interpolation", engines="em")
        >>> round(comparison.fits[0].perplexity, 2)
        3.33
    """

    kind: str
    component: str
    unit: str
    test_tokens: int
    fits: list[FitRow]
    groups: list[FitRow]
    answers: list[Answer]
    verdict: Verdict
    best: str
    distances: list[Distance]
    widths: list[Width]
    plug_ins: list[Contrast]
    evidence: list[BayesFactor]
    checks: dict[str, list[Check]]
    notes: list[str]
    texts: dict[str, dict[str, Any]]
    posteriors: dict[str, Any]
    model: LanguageModel | None = None
    model_name: str | None = None
    topics: Sequence[Topic] = ()
    passage: WeightedPassage | None = None
    start_seconds: float | None = None
    credit: str = ""

    def __repr__(self) -> str:
        """Show the tables, notes and answers, leaving most posteriors' distances to the report."""
        sheets = self.sheets
        shown = "fits", "densities", "evidence", "distances", "widths"
        parts = [str(sheets[name]) for name in shown]
        parts.append("\n".join(wrapped(note, "- ", "  ") for note in self._remarks()))
        return "\n\n".join([*filter(None, parts), *(wrapped(str(each)) for each in self.answers)])

    def _repr_html_(self) -> str:
        """Show the answers, the main tables and the notes in a notebook."""
        sheets = self.sheets
        return notebooks.cell(
            *(sheets[name].html() for name in ("fits", "densities", "evidence")),
            *(notebooks.paragraph(a.detail, f"{a.question} {a.headline}") for a in self.answers),
            *map(notebooks.paragraph, self._remarks()),
        )

    def _remarks(self) -> list[str]:
        """Return the notes, and then the warnings of the diagnostics."""
        return [*self.notes, *(f"{names}: {each.name}. {each}" for names, each in self.warnings)]

    def summary(self, questions: Collection[str]) -> str:
        """Return the main table and the answers to these questions, for a terminal."""
        answers = (
            wrapped(str(each), "", "  ") for each in self.answers if each.question in questions
        )
        return "\n".join([str(self.sheets["fits"]), "", *answers])

    @property
    def sheets(self) -> dict[str, Sheet]:
        """The tables as text cells, by name, for the terminal and the report alike."""
        densities = [(row.name, row.density_cells()) for row in self.groups if row.estimate]
        leading = [d for d in self.distances if d.posterior == self.distances[0].posterior]
        widths = [(f"{w.posterior} against {w.sampler}", w.cells()) for w in self.widths]
        plug_ins = [(f"{c.fit} against {c.against}", c.cells()) for c in self.plug_ins]
        components = plural(self.component)
        return {
            "fits": Sheet.of("fit", ((r.name, r.cells(components)) for r in self.groups)),
            "fitting": Sheet.of("fit", ((row.name, row.fitting_cells()) for row in self.fits)),
            "densities": Sheet.of("program", densities),
            "evidence": Sheet.of("model", ((each.model, each.cells()) for each in self.evidence)),
            "distances": _distance_sheet(leading),
            "other_distances": _distance_sheet(self.distances[len(leading) :]),
            "widths": Sheet.of("width", widths),
            "plug_ins": Sheet.of("prediction", plug_ins),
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
            (f"{first} (also {listed(others)})" if others else first, check)
            for (first, *others), check in found.values()
        ]

    @property
    def posterior_files(self) -> dict[str, str]:
        """The file into which `save` writes each posterior, whatever its fit is called."""
        stems: dict[str, str] = {}
        for name in self.posteriors:
            stem = "-".join(re.findall(r"[a-z0-9_]+", name.lower()))[:60] or "posterior"
            stem += "_" if _DEVICE.fullmatch(stem) else ""
            stems[name] = unused_name(stem, stems.values())
        return {name: f"{stem}.nc" for name, stem in stems.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain dictionaries and lists, as `results.json` holds them.

        Returns:
            A dictionary with a record for each fit under "fits", and the other findings under the
            names of their attributes. Logarithms are natural.

        Example:
            >>> import mixgram
            >>> p = [[0.5, 0.1], [0.1, 0.5]] * 10
            >>> comparison = mixgram.compare_engines(p, p, model="interpolation", engines="em")
            >>> comparison.to_dict()["test_tokens"]
            20
        """
        files = self.posterior_files

        def records(rows: Iterable[FitRow]) -> list[dict[str, Any]]:
            return [
                vars(row)
                | {"converged": row.converged, "objective_is": row.objective_is}
                | {"posterior_file": files.get(row.name)}
                for row in rows
            ]

        groups = records(replace(row, trace=None) for row in self.groups)
        shown = ["best", "verdict", "answers", "distances", "widths", "plug_ins", "notes", "topics"]
        found = {
            name: getattr(self, name) for name in (*shown, "evidence", "texts", "start_seconds")
        }
        found |= {"test_tokens": self.test_tokens, "log_base": "e"}
        tables = {"fits": records(self.fits), "groups": groups}
        return as_json_values(tables | found | {"checks": listed_checks(self.checks)})

    def to_dataframe(self, table: str = "fits") -> Any:
        """Return one of the tables for pandas, with the columns of its CSV file.

        Args:
            table: "fits", "groups", "distances", "widths", "plug_ins", "evidence" or "checks".

        Returns:
            A `pandas.DataFrame`. The first two tables are indexed by name.

        Example:
            >>> import mixgram
            >>> p = [[0.5, 0.1], [0.1, 0.5]] * 10
            >>> comparison = mixgram.compare_engines(p, p, model="interpolation", engines="em")
            >>> comparison.to_dataframe()["perplexity"].round(2).to_dict()
            {'em-ml': 3.33, 'em-map': 3.33}
        """
        check_choice("table", table, TABLES)
        records = (dict(notebooks.flattened(row)) for row in self.to_dict()[table])
        return notebooks.data_frame(records, ["name"] if table in ("fits", "groups") else [])

    def plots(self) -> "dict[str, list[Image]]":
        """Return the report's plots. Each shows itself in a notebook, and has `figure` and `save`.

        Returns:
            A list, which may be empty, for each of "ranking", "convergence", "intervals",
            "predictive" and "passage".

        Example:
            >>> import mixgram
            >>> p = [[0.5, 0.1], [0.1, 0.5]] * 10
            >>> comparison = mixgram.compare_engines(p, p, model="interpolation", engines="em")
            >>> len(comparison.plots()["ranking"][0].figure().axes)
            1
        """
        # Matplotlib is slow to import, and printing a comparison does not need it.
        from mixgram.analysis.comparing import plots, topic_plots
        from mixgram.analysis.diagnostics.plots import plot_predictive

        return {
            "ranking": plots.plot_ranking(self.groups),
            "convergence": plots.plot_convergence(self.fits, self.component),
            "intervals": plots.plot_intervals(self.distances),
            "predictive": plot_predictive(self.checks[self.model_name or self.best]),
            "passage": topic_plots.plot_passage(self.passage, self.topics) if self.passage else [],
        }

    def save(self, folder: PathLike) -> Path:
        """Write `report.html`, `results.json`, CSV tables and a `.nc` file for each posterior.

        Args:
            folder: Where to write them. It is made if need be.

        Returns:
            The path of the report.

        Example:
            >>> import mixgram
            >>> p = [[0.5, 0.1], [0.1, 0.5]] * 10
            >>> comparison = mixgram.compare_engines(p, p, model="interpolation", engines="em")
            >>> comparison.save("results").name
            'report.html'
        """
        check_folder(folder, TABLES)
        for file in self.posterior_files.values():
            check_writable(make_folder(folder) / file)
        with progress.task("Writing the report"):
            page, figures = render_report(self), self.to_dict()
            for name, file in self.posterior_files.items():
                with replacing(make_folder(folder) / file) as temporary:
                    self.posteriors[name].to_netcdf(str(temporary), engine="h5netcdf")
            return save_results(folder, page, figures, {name: figures[name] for name in TABLES})


def render_report(comparison: Comparison) -> str:
    """Return a comparison as one self-contained HTML page, with its plots drawn in."""
    from mixgram.analysis.comparing.topic_plots import describe_passage

    passage = comparison.passage
    return render(
        "comparison.html",
        comparison=comparison,
        sheets=comparison.sheets,
        plots=comparison.plots(),
        interval=f"{INTERVAL:.0%}",
        along=passage and describe_passage(passage, comparison.topics),
        counted=counted,
        show_share=show_share,
    )


def _distance_sheet(distances: list[Distance]) -> Sheet:
    """Return the table of point estimates' distances from posteriors."""
    rows = ((f"{each.point} from {each.posterior}", each.cells()) for each in distances)
    return Sheet.of("median distance", rows)
