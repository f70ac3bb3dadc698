"""The interface through which a comparison reads data for, builds and scores one model family."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.trials import Trial
from mixgram.inference.fit import Fit
from mixgram.models.core.problem import FullProblem, Model
from mixgram.runtime.errors import InputError

DIFFERENT_DATA = "training data, so a difference could be due to the data"


class Hyperparameters(NamedTuple):
    """The choices that pick one model of a family. None is the default, or does not apply.

    Attributes:
        topics: The number of components, whatever the family calls them, or "labels".
        order: The n-gram order.
        prior: The strength of the main prior.
    """

    topics: Any = None
    order: int | None = None
    prior: float | None = None


class ComparedFamily(ABC):
    """One model family, with the training, test and development data of one comparison.

    To make a family comparable, subclass this and list the subclass in `registry.FAMILIES`.

    Attributes:
        name: The model's name in messages and reports.
        component: What one of its mixture components is called, such as "topic".
        unit: What it predicts as a whole, with the hidden labels summed out, such as "sentence".
        problem: The class of its problems, by which its fits are recognised.
        exactness: Whether the held-out log density of a point estimate is "exact", a lower "bound"
            or an "estimate".
        defaults: The hyperparameters to use where the caller gives none.
        options: The arguments of `compare_engines` that apply to it.
        reading_options: The options with which its files can be read.
        engines: The engines that can fit it.
        fit_names: The names that the caller gave to fits, which baselines must not take.
    """

    name: ClassVar[str]
    component: ClassVar[str]
    unit: ClassVar[str]
    problem: ClassVar[type[FullProblem]]
    exactness: ClassVar[str] = "exact"
    defaults: ClassVar[Hyperparameters] = Hyperparameters()
    options: ClassVar[tuple[str, ...]] = ("topics", "prior")
    reading_options: ClassVar[tuple[str, ...]] = (
        "encoding",
        "text_column",
        "vocab_size",
        "tokenize",
    )
    engines: ClassVar[tuple[str, ...]] = ("em", "vb", "svi", "mcmc")

    def __init__(self, train: Any, test: Any, dev: Any = None) -> None:
        if dev is not None and "dev" not in self.options:
            raise InputError(f"Comparing fits of the {self.name} tunes nothing. Leave out dev.")
        self.train, self.test, self.dev = train, test, dev
        self.fit_names: list[str] = []

    @classmethod
    def read(cls, source: Any, **options: Any) -> Any:
        """Return the training data, read from a path or from Python objects."""
        return source

    @classmethod
    def read_held_out(cls, source: Any, train: Any, **options: Any) -> Any:
        """Return test or development data, read so that it matches the training data."""
        return cls.read(source, **options)

    @abstractmethod
    def model(self, chosen: Hyperparameters, **options: Any) -> Model:
        """Build the model to fit, refusing hyperparameters that do not suit the training data."""

    @staticmethod
    def model_input(data: Any) -> Any:
        """Convert data that `read` returned into the form that the model takes."""
        return data

    def training_input(self, chosen: Hyperparameters) -> Any:
        """Return the training data as the model with these hyperparameters should see it."""
        return self.model_input(self.train)

    @staticmethod
    @abstractmethod
    def training_data(problem: Any) -> Any:
        """Return the data that a problem was bound to, for `mismatch` and `sizes`."""

    @staticmethod
    @abstractmethod
    def hyperparameters(problem: Any) -> Hyperparameters:
        """Return the hyperparameters of the model from which a problem was made."""

    @abstractmethod
    def mismatch(self, other: Any) -> str | None:
        """Say how `other` differs from our training data, or return None if it does not.

        The words complete the sentence "The two fits have different ...".
        """

    @abstractmethod
    def sizes(self, data: Any) -> dict[str, Any]:
        """Describe data for the report: its "name", and counts keyed by plural noun."""

    def score_predictor(self, trial: Trial, fit: Fit) -> Trial:
        """Return the trial with the test scores of the predictor that a user would save.

        Only a family whose predictor differs from its Pyro program needs to override this.
        """
        return trial

    def add_findings(self, comparison: Comparison, trials: list[Trial]) -> Comparison:
        """Return the comparison with this family's own baselines, answers and notes added."""
        return comparison
