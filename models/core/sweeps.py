"""The two halves of a closed-form sweep, and the state that passes from one sweep to the next."""

from typing import Protocol, runtime_checkable

from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import Problem, Sites


class Sweeper:
    """The state is the concentrations. Each sweep writes over the arrays of the one before."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem, self.estimate = problem, estimate
        self._logs: Sites | None = None
        self._expected: Sites = {}

    def first(self) -> Sites:
        return self.problem.first_concentrations(self.estimate)

    def objective(self, state: Sites) -> float:
        """The expectation step."""
        self._logs, prior_term = self.problem.log_parameters(state, self.estimate, self._logs)
        self._expected, log_evidence = self.problem.expect_all(self._logs, self._expected)
        return log_evidence + prior_term

    def following(self, state: Sites) -> Sites:
        """The maximisation step after `objective(state)`. It uses `state` up."""
        updated = self.problem.update(self._expected, self.estimate)
        self._expected = state
        return updated

    def concentrations(self, state: Sites) -> Sites:
        return state


@runtime_checkable
class HasSweeper(Protocol):
    """A problem that knows a smaller state than its concentrations."""

    def sweeper(self, estimate: Estimate) -> Sweeper: ...


def sweeper_of(problem: Problem, estimate: Estimate) -> Sweeper:
    if isinstance(problem, HasSweeper):
        return problem.sweeper(estimate)
    return Sweeper(problem, estimate)
