"""What a comparison must know of one kind of model. The rest is the same for them all."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from mixgram.inference.fit import Fit
from mixgram.models.core.problem import FullProblem, Model
from mixgram.runtime.errors import InputError

if TYPE_CHECKING:
    from mixgram.analysis.comparing.findings import Comparison
    from mixgram.analysis.comparing.trials import Trial


class Shape(NamedTuple):
    """The choices that make one model of a kind. None is the model's default, or has no meaning."""

    topics: Any = None  # the number of components
    order: int | None = None
    prior: float | None = None


class Subject(ABC):
    """One kind of model, with the data on which its fits are compared."""

    name: ClassVar[str]
    component: ClassVar[str]  # what one is called
    unit: ClassVar[str]  # what is predicted as a whole, with its labels summed out
    problem: ClassVar[type[FullProblem]]
    exactness: ClassVar[str] = "exact"  # of a held-out log density at a point
    usual: ClassVar[Shape] = Shape()
    takes: ClassVar[tuple[str, ...]] = ("topics", "prior")  # of the options of `compare_engines`
    reads: ClassVar[tuple[str, ...]] = ("encoding", "text_column", "vocab_size", "tokenize")
    engines: ClassVar[tuple[str, ...]] = ("em", "vb", "svi", "mcmc")

    def __init__(self, train: Any, test: Any, dev: Any = None) -> None:
        if dev is not None and "dev" not in self.takes:
            raise InputError(f"Comparing fits of the {self.name} tunes nothing. Leave out dev.")
        self.train, self.test, self.dev = train, test, dev
        self.taken: list[str] = []  # the names of the fits

    @classmethod
    def read(cls, source: Any, **options: Any) -> Any:
        """Training data, from a path with the command's options or from Python objects."""
        return source

    @classmethod
    def read_more(cls, source: Any, train: Any, **options: Any) -> Any:
        """Test or development data."""
        return cls.read(source, **options)

    @abstractmethod
    def model(self, shape: Shape, **options: Any) -> Model:
        """Refuses a shape that does not suit the training data."""

    @staticmethod
    def given(data: Any) -> Any:
        """Data that was read, as the model takes it."""
        return data

    def to_fit(self, shape: Shape) -> Any:
        return self.given(self.train)

    @staticmethod
    @abstractmethod
    def training(problem: Any) -> Any:
        """The data that a problem is bound to."""

    @staticmethod
    @abstractmethod
    def shape(problem: Any) -> Shape: ...

    @abstractmethod
    def differences(self, other: Any) -> str | None:
        """How other training data differs from ours, and why that matters."""

    @abstractmethod
    def sizes(self, data: Any) -> dict[str, Any]:
        """Its `name`, and counts by plural noun."""

    def ship(self, trial: "Trial", fit: Fit) -> "Trial":
        """Add what the shipped predictor does, where that is not what the program does."""
        return trial

    def complete(self, comparison: "Comparison", trials: list["Trial"]) -> "Comparison":
        """Add the baselines, questions and pictures that belong to this kind of model."""
        return comparison


DIFFERENT_DATA = "training data, so a difference could be due to the data"
