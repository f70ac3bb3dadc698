"""Whether a fit is to be trusted, and if not, what to do next."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mixgram.analysis.diagnostics.checks import SKIPPED, Check, listed_checks, needs_data
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.analysis.diagnostics.language import check_columns, check_language_model
from mixgram.analysis.diagnostics.situations import check_plsa, check_situations
from mixgram.analysis.diagnostics.transliteration import check_transliterator
from mixgram.analysis.reports.pages import check_folder, render, save_results
from mixgram.analysis.reports.sheets import wrapped
from mixgram.data.io.container import damaged
from mixgram.data.io.files import PathLike, display_name
from mixgram.data.speech.reading import read_utterances
from mixgram.data.suitability import check_corpus
from mixgram.data.text.reading import as_corpus, read_corpus
from mixgram.data.transliteration.pairs import read_pairs
from mixgram.inference.result import Fit
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.predictor import Predictor
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.models.plsa.predictor import PlsaModel
from mixgram.models.situations.predictor import SituationModel
from mixgram.models.storage import load
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime import notebooks, progress
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError, check_count
from mixgram.runtime.notebooks import Tabular

if TYPE_CHECKING:
    from mixgram.data.io.plotting import Image

MODEL = "model"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Tabular):
    """What `diagnose` finds. Print it for the findings, or `save` it for the report.

    Attributes:
        name: The name of the model's file, or "model".
        parts: The checks of each fit that the model came from, and then those of the model itself.
        records: The stored records of those fits, for the plots.

    Example:
        >>> import mixgram
        >>> fitted = mixgram.fit(mixgram.Interpolation(), [[0.5, 0.1], [0.1, 0.5]], "em")
        >>> list(mixgram.diagnose(fitted).parts)
        ['fit', 'model']
    """

    name: str
    parts: dict[str, list[Check]]
    records: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def checks(self) -> list[Check]:
        """The checks of all the parts, in one list."""
        return [check for checks in self.parts.values() for check in checks]

    @property
    def warnings(self) -> list[Check]:
        """The checks that found something wrong."""
        return [check for check in self.checks if check.warns]

    @property
    def verdict(self) -> str:
        """One sentence on how many checks were made, and which of them warn."""
        made = sum(check.status != SKIPPED for check in self.checks)
        if not made:
            return "Nothing could be checked."
        if not self.warnings:
            return f"No warnings from {counted(made, 'check')}."
        names = ", ".join(dict.fromkeys(check.name for check in self.warnings))
        return f"{counted(len(self.warnings), 'warning')} from {counted(made, 'check')}: {names}."

    def __repr__(self) -> str:
        lines = []
        for part, checks in self.parts.items():
            if len(self.parts) > 2:
                lines.append(wrapped(f"{part}:"))
            for check in checks:
                status = check.status.upper() if check.warns else check.status
                lines.append(wrapped(f"{check.name}: {check.finding}", f"{status:9}", " " * 9))
                if check.warns:
                    lines.append(wrapped(check.advice, " " * 9 + "-> ", " " * 12))
        return "\n".join([*lines, "", wrapped(self.verdict)])

    def _records(self) -> list[dict[str, Any]]:
        return [dict(notebooks.flattened(check)) for check in listed_checks(self.parts)]

    def _repr_html_(self) -> str:
        rows = [
            [part, check.name, check.status.upper() if check.warns else check.status, str(check)]
            for part, checks in self.parts.items()
            for check in checks
        ]
        table = notebooks.table(["of", "check", "status", "finding"], rows)
        return notebooks.cell(notebooks.paragraph("", self.verdict), table)

    def plots(self) -> "dict[str, list[Image]]":
        """Return the report's plots: a list, perhaps empty, for "fits" and for "predictive"."""
        # Matplotlib is slow to import.
        from mixgram.analysis.diagnostics.plots import plot_predictive
        from mixgram.inference.plots import plot_fit

        fits = [image for fit in self.records.items() for image in plot_fit(*fit)]
        return {"fits": fits, "predictive": plot_predictive(self.checks)}

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain dictionaries and lists, as `results.json` holds them.

        Returns:
            The "model" by name, the "verdict", the number of "warnings" and all the "checks".

        Example:
            >>> import mixgram
            >>> fitted = mixgram.fit(mixgram.Interpolation(), [[0.5, 0.1], [0.1, 0.5]], "em")
            >>> mixgram.diagnose(fitted).to_dict()["warnings"]
            0
        """
        summary = {"model": self.name, "verdict": self.verdict, "warnings": len(self.warnings)}
        return summary | {"checks": listed_checks(self.parts)}

    def save(self, folder: PathLike) -> Path:
        """Write `report.html`, `results.json` and `checks.csv`.

        Args:
            folder: Where to write them. It is made if need be.

        Returns:
            The path of the report.

        Example:
            >>> import mixgram
            >>> fitted = mixgram.fit(mixgram.Interpolation(), [[0.5, 0.1], [0.1, 0.5]], "em")
            >>> mixgram.diagnose(fitted).save("diagnosis").name
            'report.html'
        """
        check_folder(folder, ["checks"])
        images = [image for some in self.plots().values() for image in some]
        page, figures = render("diagnosis.html", diagnosis=self, images=images), self.to_dict()
        return save_results(folder, page, figures, {"checks": figures["checks"]})


def diagnose(
    model: Predictor | Fit | PathLike,
    data: Any = None,
    *,
    seed: int = 0,
    encoding: str | None = None,
    text_column: str = "text",
) -> Diagnosis:
    """Check that a model's fit converged, that its components differ, and that it suits data.

    Args:
        model: A trained model of any kind, the path of its file, or a `Fit`.
        data: Data of the kind that it was trained on, best held out. Without it, the predictive
            checks are skipped.
        seed: Fixes the data that the predictive checks simulate.
        encoding: The encoding of `data`, if that is a file. By default it is detected.
        text_column: The field that holds the text, if `data` is a file of records.

    Returns:
        A `Diagnosis`, in which each warning comes with advice.

    Example:
        >>> import mixgram
        >>> twins = [[0.5, 0.5], [0.1, 0.1]]
        >>> diagnosis = mixgram.diagnose(mixgram.fit(mixgram.Interpolation(), twins, "em"))
        >>> [check.name for check in diagnosis.warnings]
        ['duplicate components']
    """
    check_count("seed", seed, 0)
    name, rng = MODEL, np.random.default_rng(seed)
    if isinstance(model, str | os.PathLike):
        name, model = display_name(model), load(model)
    if isinstance(model, Fit) and data is not None and model.predicts_as_stock:
        model = model.predictor()
    if isinstance(model, Fit):
        records = {"fit": model.record()}
        problem = model.problem
        own = needs_data("predictive checks")
        if not model.predicts_as_stock:
            cause = "They run on the stock model, which does not predict as your program does."
            own = [Check.skipped("predictive checks", cause)]
        elif isinstance(problem, InterpolationProblem):
            own = check_columns(problem.p, problem.names)
    elif isinstance(model, Predictor):
        records = model.about.get("records", {})
        with progress.task("Checking the model's predictions"):
            own = _check_predictor(model, data, rng, encoding, text_column)
    else:
        raise InputError("Give a model, the path of a model file, or what mixgram.fit returns.")
    try:
        parts = {part: check_fit(record) for part, record in records.items()}
    except (LookupError, TypeError, AttributeError):
        raise damaged(name, "the record of its fit is incomplete") from None
    if not parts:
        cause = "The model holds no record of a fit by em, vb, svi or mcmc."
        own.insert(0, Check.skipped("convergence", cause))
    return Diagnosis(name, parts | {MODEL: own}, records)


def _check_predictor(
    model: Predictor, data: Any, rng: np.random.Generator, encoding: str | None, text_column: str
) -> list[Check]:
    """Read any data as this kind of model takes it, and return the checks of that kind."""
    if isinstance(model, LanguageModel):
        if isinstance(data, str | os.PathLike):
            data = read_corpus(data, like=model, encoding=encoding, text_column=text_column)
        text = None if data is None else check_corpus(as_corpus(data, model))
        return check_language_model(model, text, rng)
    if isinstance(model, Transliterator):
        pairs = None if data is None else model.adopt(read_pairs(data, encoding=encoding))
        return check_transliterator(model, pairs, rng)
    speech = (
        None if data is None else read_utterances(data, encoding=encoding, text_column=text_column)
    )
    if isinstance(model, PlsaModel):
        return check_plsa(model, speech, rng)
    assert isinstance(model, SituationModel)
    return check_situations(model, speech, rng)
