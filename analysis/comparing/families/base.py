"""The interface through which a comparison reads data for, builds and scores one model family."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

from mixgram.analysis.comparing.contenders import Contender
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.trials import Trial
from mixgram.inference.result import Fit
from mixgram.models.core.problem import FullProblem, Model
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.errors import InputError

DIFFERENT_DATA = "training data, so a difference could be due to the data"


class Hyperparameters(NamedTuple):
    """The choices that pick one model of a family. None is the default, or does not apply.

    Attributes:
        topics: The number of components, whatever the family calls them, or "labels".
        order: The n-gram order.
        prior: The strength of the main prior.
        model: Its name in `registry.FAMILIES`, where a family has several.
    """

    topics: Any = None
    order: int | None = None
    prior: float | None = None
    model: str | None = None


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

    @classmethod
    def takes(cls, problem: Any) -> bool:
        """Whether a fit of this problem belongs to the family."""
        return type(problem) is cls.problem

    @classmethod
    def options_of(cls, model: str) -> tuple[str, ...]:
        """Return those of the family's `options` that apply to the model of this name."""
        return cls.options

    def name_of(self, problem: Any) -> str:
        """Return what reports call the model of one of the family's problems."""
        return self.name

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

    def training_input(self, chosen: Hyperparameters, data: Any) -> Any:
        """Return training data as the model with these hyperparameters should see it."""
        return self.model_input(data)

    @abstractmethod
    def parts(self, folds: int) -> tuple[str, Ints]:
        """Return the noun for a part of the training data that no fold may cut, and each item's."""

    @abstractmethod
    def subset(self, chosen: Flags) -> Any:
        """Return the training data of the flagged items, which are those that `parts` numbers."""

    def warm_up(self, model: Model, engines: Collection[str]) -> None:  # noqa: B027
        """Do any compiling and importing, where an answer rests on the engines' times."""

    def depends_on_start(self, problem: Any) -> bool:
        """Whether another seed could lead to another optimum."""
        is_hidden = problem.symmetry is not None or bool(problem.settings.get("restarts"))
        return is_hidden and self.hyperparameters(problem).topics > 1

    def evidence_basis(self, problem: Any) -> Hashable:
        """Return what must be equal for two models' evidences to compare.

        That is any labels that count as data, and any part of a prior that was fitted to it.
        """
        return None

    def loo_fault(self, problem: Any) -> str | None:
        """Return what in the model makes leave-one-out unsound, to follow "it has", or None."""
        return None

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

    def set_against_baselines(self, contenders: Sequence[Contender]) -> None:  # noqa: B027
        """Fill in the contenders' differences from this family's own baselines, if it has any."""

    def add_findings(self, comparison: Comparison, contenders: Sequence[Contender]) -> Comparison:
        """Return the comparison with this family's own baselines, answers and notes added."""
        return comparison
