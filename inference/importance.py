"""How well a variational posterior q stands in for the true one, judged from q's own draws.

The ratios p(data, theta) / q(theta), with the labels summed out, are constant when q is exact and
heavy-tailed when it is too narrow. With many parameters they are heavy-tailed for any useful q, so
only small models are judged.
"""

from typing import Any

import numpy as np

from mixgram.inference.posterior import draw_parameters
from mixgram.inference.trace import Outcome
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import FullProblem, Sites
from mixgram.runtime.arrays import Floats

MOST_PARAMETERS = 200
_MOST_FOR_CURVATURE = 20
_DRAWS, _FEWEST_DRAWS = 1000, 500
_MOST_WORK = 2e8  # draws times tokens


def judge_guide(problem: FullProblem, outcome: Outcome, seed: int) -> dict[str, Any]:
    """Measure a variational posterior q against the true one, for `diagnose`.

    The result has the number of free `parameters`. Where they are few it also has `log_ratios`,
    log p - log q at draws from q, and `narrowness`: the true posterior's standard deviation over
    q's, in q's worst direction.
    """
    size = sum(_free_count(problem.tables[name], a) for name, a in outcome.concentrations.items())
    is_normal = outcome.draws is not None
    is_tiny = size <= _MOST_FOR_CURVATURE
    count = min(_DRAWS * (1 + is_tiny), int(_MOST_WORK / problem.tokens))
    if not 0 < size <= MOST_PARAMETERS or count < _FEWEST_DRAWS or (is_normal and not is_tiny):
        return {"parameters": size}
    draws = list(draw_parameters(problem, outcome, count, seed))
    log_joints = np.array([problem.expect_all(d)[1] + _log_prior(problem, d) for d in draws])
    if is_tiny:
        whitened = _whiten(np.array([_free_coordinates(problem, logs) for logs in draws]))
    if is_normal:  # its own draws give its mean and covariance closely enough
        log_guides = -np.square(whitened).sum(axis=1) / 2
    else:
        log_guides = np.array([_log_guide(problem, outcome, logs) for logs in draws])
    ratios = log_joints - log_guides
    found = {"parameters": size, "log_ratios": (ratios - ratios.max()).astype(np.float32)}
    if is_tiny:
        found["narrowness"] = _narrowness(whitened, log_joints, log_guides)
    return found


def _free_count(table: Any, values: Floats) -> int:
    """Count a table's free parameters: its values, less one for each row that sums to one."""
    rows = len(table.offsets) - 1 if isinstance(table, DirichletTable) else 0
    return (len(values) - rows) * values[0].size


def _free_coordinates(problem: FullProblem, logs: Sites) -> Floats:
    """Flatten log parameters into a vector, with Dirichlets as log ratios to a row's last cell."""
    parts = [logs[name] for name in problem.not_conjugate]
    for name, table in problem.conjugate.items():
        last = table.offsets[1:] - 1
        parts.append(np.delete(logs[name] - logs[name][last][table.rows], last, axis=0))
    return np.concatenate([part.ravel() for part in parts])


def _log_prior(problem: FullProblem, logs: Sites) -> float:
    """Return the log prior density of these log parameters, up to a constant."""
    return sum(
        float((table.prior @ logs[name]).sum())
        if isinstance(table, DirichletTable)
        else table.log_parameters(np.exp(logs[name]), "map")[1]
        for name, table in problem.tables.items()
    )


def _log_guide(problem: FullProblem, outcome: Outcome, logs: Sites) -> float:
    """Return the variational posterior's log density at these log parameters, up to a constant."""
    centres = outcome.concentrations
    spreads = outcome.spreads or {}
    return sum(
        -float(np.square((logs[name] - np.log(centres[name])) / spreads[name]).sum()) / 2
        if name in spreads
        else float(np.vdot(centres[name], logs[name]))
        for name in problem.tables
    )


def _whiten(points: Floats) -> Floats:
    """Map points, one a row, linearly to ones with mean zero and the identity as covariance."""
    axes, _, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return axes * np.sqrt(len(points))


def _narrowness(points: Floats, log_joints: Floats, log_guides: Floats) -> float:
    """Return the true posterior's standard deviation over the guide's, where that is greatest.

    A quadratic is fitted to each log density at the points, and their curvatures are compared.
    """
    from scipy.linalg import eigvals

    size = points.shape[1]
    first, second = np.triu_indices(size)
    terms = np.column_stack([points[:, first] * points[:, second], points, np.ones(len(points))])
    fitted = np.linalg.lstsq(terms, np.column_stack([log_joints, log_guides]))[0]
    halves = np.zeros((2, size, size))
    halves[:, first, second] = fitted[: len(first)].T
    flattest = eigvals(*(halves + halves.transpose(0, 2, 1))).real.min()
    return float(1 / np.sqrt(max(flattest, 1e-4)))
