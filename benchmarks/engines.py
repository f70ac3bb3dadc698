"""The engines on Reuters with 8 topics, against stock Pyro and against SciPy's sparse products.

    python benchmarks/engines.py DATA_FOLDER [race] [sweep] [memory]

The race is on one thread and in CPU seconds, so other work on the machine does not sway it.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import pyro
from harness import best_times, print_table
from pyro.infer import SVI, TraceEnum_ELBO
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln

import mixgram
from mixgram.data import threads
from mixgram.inference.pyro_runs import isolated
from mixgram.models.sites import concentration_name, to_array

TOPICS, WORDS = 8, 20_000
STOCK_SECONDS = 120
LEARNING_RATES = (0.01, 0.03, 0.1)


def prepared(text: Path, order: int):
    corpus = mixgram.read_corpus(text, vocab_size=WORDS)
    return mixgram.prepare(mixgram.TopicMixture(order, TOPICS), corpus)


def closed_form_elbo(problem, concentrations) -> float:
    logs, prior_term = problem.log_parameters(concentrations, "posterior")
    return (problem.expect_all(logs)[1] + prior_term) / problem.tokens


def stock_best(problem, rate: float) -> tuple[float, float, int]:
    """The best closed-form ELBO that Adam passes, when it did so, and its number of steps."""
    seconds, passed = 0.0, []
    with isolated(0):
        program = problem.program(problem.first_concentrations("posterior"))

        def guide(data):
            program.variational_guide(data, labels=False)

        svi = SVI(
            program.model, guide, pyro.optim.Adam({"lr": rate}), TraceEnum_ELBO(max_plate_nesting=1)
        )
        while seconds < STOCK_SECONDS:
            began = time.process_time()
            for _ in range(5):
                svi.step(program.data)
            seconds += time.process_time() - began
            found = {n: to_array(pyro.param(concentration_name(n))) for n in problem.tables}
            passed.append((closed_form_elbo(problem, found), seconds))
    return *max(passed), 5 * len(passed)


def race(text: Path) -> None:
    problem, rows = prepared(text, 1), []
    mixgram.set_threads(1)
    stock = {rate: stock_best(problem, rate) for rate in LEARNING_RATES}
    for rate, (elbo, seconds, steps) in stock.items():
        rows.append([f"Adam at {rate}, {steps} steps", f"{elbo:.5f}", f"{seconds:.0f}", ""])
    target, theirs, _ = max(stock.values())
    for engine in ("vb", "svi"):
        whole = mixgram.fit(problem, engine=engine)
        ours = np.inf
        if (there := np.flatnonzero(whole.objective >= target)).size:
            began = time.process_time()
            short = mixgram.fit(problem, engine=engine, iterations=int(there[0]))
            ours = time.process_time() - began
            assert closed_form_elbo(problem, short.concentrations) >= target
        rows.append([engine, f"{whole.objective[-1]:.5f}", f"{ours:.2f}", f"{theirs / ours:.0f}"])
    mixgram.set_threads(None)
    print(f"All start at {whole.objective[0]:.5f}. Ours are timed to Adam's best, {target:.5f}.")
    print_table(["order 1", "best ELBO", "CPU seconds", "times sooner"], rows)


def scipy_sweeper(problem):
    """The same sweep and ELBO, with whatever does not change worked out beforehand."""
    layout = (
        np.ones(problem.tokens),
        problem.cells.of_token.copy(),
        problem.cells.corpus.sentence_offsets.copy(),
    )
    bags = csr_array(layout, shape=(problem.units, len(problem.cells)))
    bags.sum_duplicates()
    transposed = bags.T.tocsr()

    def log_beta(a, table):
        return gammaln(a).sum() - gammaln(np.add.reduceat(a, table.offsets[:-1])).sum()

    constant = sum(
        log_beta(table.prior, table) * problem.start[name].size / len(table.prior)
        for name, table in problem.tables.items()
    )

    def sweep(concentrations):
        logs, elbo = {}, -constant
        for name, a in concentrations.items():
            table = problem.tables[name]
            logs[name] = digamma(a) - digamma(np.add.reduceat(a, table.offsets[:-1]))[table.rows]
            elbo += log_beta(a, table) + ((table.prior - a.T) * logs[name].T).sum()
        shares = bags @ logs["tables"] + logs["weights"]
        peaks = shares.max(axis=1, keepdims=True)
        totals = np.exp(shares - peaks, out=shares).sum(axis=1, keepdims=True)
        shares /= totals
        elbo += (peaks + np.log(totals)).sum()
        counts = {"weights": shares.sum(axis=0), "tables": transposed @ shares}
        updated = {n: (values.T + problem.tables[n].prior).T for n, values in counts.items()}
        return updated, elbo / problem.tokens

    return sweep


def sweep_times(problem) -> dict[str, float]:
    start = problem.first_concentrations("posterior")
    theirs = scipy_sweeper(problem)
    ours = problem.sweeper("posterior")
    state = ours.first()
    expected, elbo = theirs(start)
    assert np.isclose(ours.objective(state) / problem.tokens, elbo, rtol=1e-9)
    assert np.allclose(ours.concentrations(ours.following(state))["tables"], expected["tables"])
    return best_times({"scipy": lambda: theirs(start), "ours": lambda: ours.objective(state)})


def sweep(text: Path) -> None:
    rows = []
    for order in (1, 2, 3):
        problem = prepared(text, order)
        with threads.using(1):
            theirs, ours = sweep_times(problem).values()
        rows.append([order, f"{1000 * theirs:.0f}", f"{1000 * ours:.0f}", f"{theirs / ours:.1f}"])
    print_table(["order", "SciPy, ms", "mixgram on one thread, ms", "ratio"], rows)


def memory(text: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as work:
        for engine in ("em", "vb", "svi"):
            flags = "--topics", TOPICS, "--vocab-size", WORDS, "--engine", engine
            used = peers.mixgram("train", text, "-o", Path(work) / "model", *flags)
            figures = (
                f"{used.seconds:.1f}",
                f"{used.cpu_seconds:.1f}",
                f"{used.peak_bytes / 1e9:.2f}",
            )
            rows.append([engine, *figures])
    print_table(["train, order 3", "seconds", "CPU seconds", "peak GB"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (race, sweep, memory)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]) / "text/reuters/train.jsonl.gz")
