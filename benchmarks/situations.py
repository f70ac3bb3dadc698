"""Labels and scores on real text; Baum-Welch and its starts beside hmmlearn; memory by length.

Usage: python benchmarks/situations.py DATA [labels scoreboard engines speed starts memory]
"""

import logging
import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from harness import best_times, print_table
from hmmlearn import hmm
from planted_hmms import KINDS, Planted, best_of_five, plant

import mixgram
from mixgram.data.speech.reading import read_utterances
from mixgram.data.speech.utterances import Utterance, Utterances
from mixgram.data.speech.word_errors import error_rate
from mixgram.inference.closed_form import climb
from mixgram.models.situations.model import SituationHMM
from mixgram.models.situations.predictor import Decoded
from mixgram.models.situations.topic_chains import GaussianChain
from mixgram.tasks.situations.training import train_situations

STEPS, LENGTH, SWEEPS = 20_000, 200, 4


def first_words(folder: Path) -> list[str]:
    """Return the first `STEPS` words of the dialogue acts' development set."""
    records = read_utterances(folder / "situations/swda/dev.jsonl.gz")
    return [word for record in records for word in record.best_text.split()][:STEPS]


def categorical(words: list[str], states: int):
    """Return our Baum-Welch and hmmlearn's, as functions that start from the same tables.

    Each step has one word, which is hmmlearn's fastest case.
    """
    data = [{"sequence": t // LENGTH, "text": word} for t, word in enumerate(words)]
    problem = SituationHMM(states=states).prepare(data, 0, lambda p, _: (p.flat_logs(), 0.0))
    problem.start = problem.counts_of(
        problem.drawn_moves(problem.flat_logs(), np.random.default_rng(0))
    )
    problem.start = {name: counts + 0.01 for name, counts in problem.start.items()}
    start = mixgram.fit(problem, engine="em", estimate="ml", iterations=0).parameters
    square = start["transitions"].reshape(states + 1, states)

    def theirs(implementation: str) -> float:
        peer = hmm.CategoricalHMM(
            states, n_iter=SWEEPS, tol=0, init_params="", implementation=implementation
        )
        peer.startprob_ = square[-1]
        peer.transmat_ = square[:-1]
        peer.emissionprob_ = start["words"].T
        return peer.fit(problem.bags.indices[:, None], np.diff(problem.offsets)).monitor_.history[
            -1
        ]

    def ours() -> float:
        """As many E-steps as theirs, which does not score its last update."""
        return climb(problem, "ml", SWEEPS - 1, 0).trace.objectives[-1] * problem.tokens

    assert np.isclose(ours(), theirs("scaling"), rtol=1e-9)
    return ours, theirs


def gaussian(states: int):
    """Return our Baum-Welch and hmmlearn's for Gaussian emissions, as functions with one start."""
    vectors = np.random.default_rng(0).dirichlet(np.full(16, 0.3), STEPS)
    chain = GaussianChain(vectors, np.arange(STEPS) % LENGTH == 0, np.zeros(STEPS, int), 1, states)
    chain.start_from(vectors.argmax(axis=1) % states)
    start = chain.first_concentrations("map")
    (means,), (variances,) = chain.moments(start)

    def theirs(implementation: str) -> None:
        peer = hmm.GaussianHMM(
            states, n_iter=SWEEPS, tol=0, init_params="", implementation=implementation
        )
        peer.startprob_ = np.full(states, 1 / states)
        peer.transmat_ = chain.moves(start)[0]
        peer.means_, peer.covars_ = means.T, variances.T
        peer.fit(vectors, np.diff(chain.offsets))

    return partial(climb, chain, "map", SWEEPS - 1, 0), theirs


def speed(folder: Path) -> None:
    """Print the time of a sweep beside hmmlearn's, for several numbers of states."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)  # that there are many parameters
    mixgram.set_threads(1)
    words, rows = first_words(folder), []
    cases = {f"words, {k} states": partial(categorical, words, k) for k in (2, 4, 8, 16, 41)}
    for name, case in (cases | {"Gaussian, 8 states": partial(gaussian, 8)}).items():
        ours, theirs = case()
        peers = {way: partial(theirs, way) for way in ("scaling", "log")}
        slower = max(peers, key=best_times(peers, 1).__getitem__)
        del peers[slower]
        ours_seconds, their_seconds = best_times({"ours": ours} | peers, 3).values()
        times = (f"{1000 * seconds / SWEEPS:.1f}" for seconds in (ours_seconds, their_seconds))
        rows.append([name, *times, *peers, f"{their_seconds / ours_seconds:.1f}"])
    print_table(["Model", "mixgram, ms a sweep", "hmmlearn", "its faster way", "Ratio"], rows)
    mixgram.set_threads(None)


def default_fit(case: Planted, states: int) -> float:
    """Fit with the default settings, and return the log likelihood at the posterior's mean."""
    fitted = mixgram.fit(SituationHMM(states=states), case.records())
    return fitted.problem.expect_all(fitted.problem.log_means(fitted.concentrations))[1]


def starts(_: Path) -> None:
    """Print how often, and how fast, we and hmmlearn reach a planted HMM's likelihood.

    There is one HMM of each kind and size. Our time includes reading the records and finding a
    start.
    """
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    mixgram.set_threads(1)
    default_fit(plant("sticky", 3, 0), 3)  # loads the compiled code
    rows = []
    for kind in KINDS:
        cases = {states: plant(kind, states, 100) for states in range(2, 9)}
        rows.append([kind])
        for method in (default_fit, best_of_five):
            began = time.process_time()
            reached = sum(method(case, k) >= case.log_likelihood for k, case in cases.items())
            rows[-1] += [f"{reached} of {len(cases)}", f"{time.process_time() - began:.1f}"]
    print_table(["HMMs", "mixgram", "CPU seconds", "hmmlearn, best of five", "CPU seconds"], rows)
    mixgram.set_threads(None)


def memory(folder: Path) -> None:
    """Print the peak memory of decoding one sequence, for several lengths."""
    words, rows = first_words(folder), []
    model = train_situations([{"text": word} for word in words[:2000]], states=8, topics=0)
    model.decode([{"text": "okay"}])
    for length in (25_000, 50_000, 100_000):
        sequence = read_utterances({"text": words[t % 2000]} for t in range(length))
        tracemalloc.start()
        least = min(answer.probability for answer in model.decode(sequence))
        rows.append(
            [f"{length:,}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}", f"{least:.3f}"]
        )
        tracemalloc.stop()
    print_table(["Utterances in one sequence", "Peak MB", "Least probability"], rows)


def parts_of(folder: Path, corpus: str, **columns: str) -> list[Utterances]:
    """Read a corpus's training, development and test utterances."""
    paths = (folder / f"situations/{corpus}/{part}.jsonl.gz" for part in ("train", "dev", "test"))
    return [read_utterances(path, **columns) for path in paths]


def judged(answers: list[Decoded], truth: Utterances) -> list[str]:
    """Return the share of right answers, and the calibration error over ten bins of probability."""
    right = np.array([a.situation == u.situation for a, u in zip(answers, truth, strict=True)])
    claimed = np.array([answer.probability for answer in answers])
    gaps = np.bincount((10 * claimed).astype(int).clip(max=9), claimed - right)
    share, error = error_rate(right, np.ones(len(right)), [u.sequence for u in truth])
    return [
        f"{100 * share:.1f} ± {100 * error:.1f}",
        f"{100 * np.abs(gaps).sum() / len(right):.1f}",
    ]


def labels(folder: Path) -> None:
    """Print how well `best`, and the HMM within it alone, label each corpus."""
    rows = []
    for corpus in ("cricket", "swda", "mrda"):
        train, dev, test = parts_of(folder, corpus)
        best = train_situations(train, dev=dev)
        ways = {"best": best, "hmm": replace(best, scorer=best.scorer.hmm)}
        rows += [[corpus, name, *judged(model.decode(test), test)] for name, model in ways.items()]
    print_table(["Corpus", "Method", "Right, %", "Calibration error"], rows)


def with_scores(innings: Utterances, every: int) -> list[Utterance]:
    """Keep the score after each so many overs and at each innings' end. With 0, keep none."""
    closes = np.roll(innings.opens, -1)
    overs = np.array([u.situation["over"] for u in innings])
    ends_over = np.diff(overs, prepend=0) > 0
    is_kept = (closes | (ends_over & (overs % max(every, 1) == 0))) & (every > 0)
    return [
        u if kept else u._replace(situation=None) for u, kept in zip(innings, is_kept, strict=True)
    ]


def scoreboard(folder: Path) -> None:
    """Print how often cricket's whole score is right, by how often it is given, and the time."""
    train, dev, test = parts_of(folder, "cricket", situation_column="state")
    model, rows = train_situations(train, dev=dev, rules="cricket"), []
    for name, every in {"each over": 1, "every five": 5, "never": 0}.items():
        data, began = with_scores(test, every), time.process_time()
        answers = model.decode(data, given=every > 0)
        seconds = (time.process_time() - began) / test.opens.sum()
        rows.append([name, *judged(answers, test), f"{seconds:.2f}"])
    print_table(["Score given", "Right, %", "Calibration error", "CPU seconds an innings"], rows)


def engines(folder: Path) -> None:
    """Print the HMM's accuracy on a twentieth of the text: by engine, and with unlabelled text."""
    rows = []
    for corpus in ("cricket", "swda"):
        train, _, test = parts_of(folder, corpus)
        spans = train.sequences()
        few = [u for span in spans[::20] for u in train[span]]
        more = [u._replace(situation=None) for span in spans[1::10] for u in train[span]]
        rows.append([corpus])
        for engine, data in (*((e, few) for e in ("em", "vb", "mcmc")), ("vb", few + more)):
            options = {"warmup": 10, "draws": 10} if engine == "mcmc" else {}
            model = mixgram.fit(mixgram.NgramHMM(), data, engine, **options).predictor()
            rows[-1].append(judged(model.decode(test), test)[0])
    print_table(["Corpus", "em", "vb", "mcmc", "vb, with twice as much unlabelled"], rows)


if __name__ == "__main__":
    for part in (labels, scoreboard, engines, speed, starts, memory):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
