"""The engines on Reuters with 8 topics, against stock Pyro and against SciPy's sparse products.

    python benchmarks/engines.py DATA_FOLDER [race] [sweep] [memory]

The race is on one thread and in CPU seconds, so other work on the machine sways it little. Every
runner is charged for reading the text and for the start that they all set out from.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import peers
import pyro
from harness import best_times, cpu_timed, print_table
from pyro.infer import SVI, TraceEnum_ELBO
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln

import mixgram
from mixgram.inference.pyro_runs import isolated
from mixgram.models.sites import concentration_name, to_array
from mixgram.runtime import threads

TOPICS, WORDS = 8, 20_000
STOCK_SECONDS = 60
LEARNING_RATES = (0.01, 0.03, 0.1)


def prepared(text: Path, order: int):
    corpus = mixgram.read_corpus(text, vocab_size=WORDS)
    return mixgram.prepare(mixgram.TopicMixture(order, TOPICS), corpus)


def closed_form_elbo(problem, concentrations) -> float:
    logs, prior_term = problem.log_parameters(concentrations, "posterior")
    return (problem.expect_all(logs)[1] + prior_term) / problem.tokens


def stock_seconds(problem, rate: float, level: float, budget: float) -> float:
    """The CPU seconds that Adam takes to reach a closed-form ELBO: infinite if over the budget."""
    seconds = 0.0
    with isolated(0):
        program = problem.program(problem.first_concentrations("posterior"))

        def guide(data):
            program.variational_guide(data, labels=False)

        svi = SVI(
            program.model, guide, pyro.optim.Adam({"lr": rate}), TraceEnum_ELBO(max_plate_nesting=1)
        )
        while seconds < budget:
            seconds += cpu_timed(partial(svi.step, program.data))[0]
            found = {n: to_array(pyro.param(concentration_name(n))) for n in problem.tables}
            if closed_form_elbo(problem, found) >= level:
                return seconds
    return np.inf


def own_seconds(problem, whole: mixgram.Fit, level: float) -> float:
    """The same for one of our engines, run again for as many passes as its `whole` fit needed."""
    if not (there := np.flatnonzero(whole.objective >= level)).size:
        return np.inf
    run = partial(mixgram.fit, problem, engine=whole.engine, iterations=int(there[0]))
    seconds, short = cpu_timed(run)
    assert closed_form_elbo(problem, short.concentrations) >= level
    return seconds


def race(text: Path) -> None:
    """From the text to halfway between the start's ELBO and that at which `vb` stops."""
    with threads.thread_limit(1):
        prepared(text, 1)  # so that no compilation is timed
        shared, problem = cpu_timed(partial(prepared, text, 1))
        fits = [mixgram.fit(problem, engine=engine) for engine in ("vb", "svi")]
        first, last = fits[0].objective[[0, -1]]
        level = (first + last) / 2
        stock = {}
        for rate in LEARNING_RATES:  # only the quickest counts, so none need run for longer
            budget = min([STOCK_SECONDS, *stock.values()])
            stock[f"Adam at {rate}"] = stock_seconds(problem, rate, level, budget)
        ours = {whole.engine: own_seconds(problem, whole, level) for whole in fits}
    rival = min(stock, key=stock.get)
    if np.isinf(theirs := stock[rival]):
        sys.exit(f"Adam does not reach {level:.5f} in {STOCK_SECONDS} s, so there is no ratio.")
    print(f"Reading and the start take {shared:.1f} s, to {first:.5f}. vb stops at {last:.5f}.")
    rows = [
        [name, f"{own:.2f}", f"{shared + own:.1f}", f"{(shared + theirs) / (shared + own):.1f}"]
        for name, own in ({rival: theirs} | ours).items()
    ]
    print_table([f"to {level:.5f}", "CPU s after the start", "from the text", "times sooner"], rows)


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
        with threads.thread_limit(1):
            theirs, ours = sweep_times(problem).values()
        rows.append([order, f"{1000 * theirs:.0f}", f"{1000 * ours:.0f}", f"{theirs / ours:.1f}"])
    print_table(["order", "SciPy, ms", "mixgram on one thread, ms", "ratio"], rows)


def memory(text: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as work:
        for engine in ("em", "vb", "svi"):
            flags = (
                "--model",
                "topics",
                "--topics",
                TOPICS,
                "--vocab-size",
                WORDS,
                "--engine",
                engine,
            )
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
