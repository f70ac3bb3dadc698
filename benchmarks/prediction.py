"""`train --topics auto`: what each part is worth on test text, and what it costs beside KenLM.

python benchmarks/prediction.py DATA_FOLDER
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Usage, print_table, timed
from peers import build_binary, has_kenlm, lmplz, query, unpack
from peers import mixgram as command

import mixgram
from mixgram.models.core.language_model import Passage
from mixgram.models.gates.experts import WholeModel, WordClassNgrams
from mixgram.models.gates.gate import Gate
from mixgram.models.gates.predictor import Gated, opinions_on
from mixgram.models.gates.topical import TopicalClasses
from mixgram.tasks.auto import GATE_TOKENS

CORPORA = {
    "Penn Treebank, order 5": (5, "ptb/ptb.train", "ptb/ptb.valid", "ptb/ptb.test"),
    "Reuters, order 3": (3, "reuters/train", "reuters/dev", "reuters/test"),
}
SCORED_TOKENS = 5_000_000


def parts(model: Gated, dev: mixgram.Corpus, test: mixgram.Corpus) -> dict[str, float]:
    """Each row that has a gate has its own, fitted on development text for that row's experts."""
    orders, topical = model.experts
    topics, fixed = WholeModel(topical.model), fixed_classes(topical)
    recalling, tuning = replace(topical, recalls=True), dev.thinned(GATE_TOKENS)

    def gated(*experts: object) -> Gated:
        return Gated(model.words, experts, Gate.fit(opinions_on(experts, tuning), seed=0))

    rows = {
        "Kneser-Ney": orders.model,
        "the hierarchical mixture alone": topical.model,
        "`auto`": model,
        "without Kneser-Ney": gated(topical),
        "without topics": gated(orders, *fixed),
        "without word classes": gated(orders, topics),
        "without topics within classes": gated(orders, topics, *fixed),
        "`auto --cache`": model.with_cache(),
        "without caches within classes": gated(orders, topical, model.caches),
        "without the caches' record": gated(orders, recalling, model.caches.caches),
        "Kneser-Ney `--cache`, untuned": orders.model.with_cache(),
    }
    return {name: mixgram.score(row, test).perplexity for name, row in rows.items()}


def fixed_classes(topical: TopicalClasses) -> list[WordClassNgrams]:
    """The same class n-grams, with each word's share of its class as in the whole training text."""
    topics = topical.model.components
    counts = topics.uses().sum(axis=1) / topics.fits + 0.1
    return [
        WordClassNgrams(model, classes, counts / np.bincount(classes, counts)[classes])
        for model, classes in zip(topical.class_models, topical.class_of, strict=True)
    ]


def steadiness(model: Gated, test: mixgram.Corpus) -> str:
    """The time of one streaming step at the millionth token over that at the thousandth."""
    words = [word for sentence in test.take(np.arange(10)).sentences() for word in sentence]
    states = []
    for tokens in (1000, 1_000_000):
        passage = Passage.of(np.resize(test.tokens, tokens))
        states.append(mixgram.State(model, passage.read_by(model.read, model.blank())[1]))
    rounds = [[timed(lambda s=s: list(map(s.advance, words)))[0] for s in states] for _ in range(9)]
    early, late = np.min(rounds, axis=0) / len(words)
    return f"{late / early:.2f} ({1000 * late:.2f} ms)"


def costs(order: int, train: Path, test: Path, saved: Path, training: Usage) -> dict[str, str]:
    """In CPU seconds, against KenLM's plain Kneser-Ney model. Scoring is on one thread each."""
    arpa, binary, long = map(saved.with_name, ("kenlm.arpa", "kenlm", "long"))
    long.write_bytes(test.read_bytes() * round(SCORED_TOKENS / len(test.read_bytes().split())))
    building = min(
        lmplz(train, order, arpa).cpu_seconds + build_binary(arpa, binary).cpu_seconds
        for _ in range(2)
    )
    scoring = min(query(binary, long).cpu_seconds for _ in range(2))
    jobs = {"training / (`lmplz` + `build_binary`)": (training, building)}
    for flags in ([], ["--cache"]):
        name = f"`{' '.join(['score', *flags])}` of 5M tokens / `query`"
        jobs[name] = command("score", saved, long, "--threads", 1, *flags), scoring
    return {
        name: f"{ours.cpu_seconds / theirs:.1f} ({ours.cpu_seconds:.1f} CPU s)"
        for name, (ours, theirs) in jobs.items()
    }


def main(folder: Path) -> None:
    with_kenlm = has_kenlm()
    perplexities = []
    speeds = []
    for order, *names in CORPORA.values():
        with tempfile.TemporaryDirectory() as scratch:
            work = Path(scratch)
            train, dev, test = (
                unpack(folder / "text" / f"{name}.txt.gz", work / Path(name).name) for name in names
            )
            flags = "--order", order, "--topics", "auto", "--dev", dev, "--vocab-size", 20_000
            command("train", test, "-o", work / "warm", *flags[:4])
            training = command("train", train, "-o", work / "auto", *flags)
            model = mixgram.load(work / "auto")
            dev_text, test_text = (mixgram.read_corpus(path, like=model) for path in (dev, test))
            perplexities.append(parts(model, dev_text, test_text))
            command("score", work / "auto", dev, "--cache")
            found = costs(order, train, test, work / "auto", training) if with_kenlm else {}
            found["a step at token 1,000,000 / at 1,000"] = steadiness(
                model.with_cache(), test_text
            )
            found["peak memory in training"] = f"{training.peak_bytes / 1e9:.1f} GB"
            speeds.append(found | {"model file": f"{(work / 'auto').stat().st_size / 1e6:.0f} MB"})
    rows = [[name, *(f"{column[name]:.1f}" for column in perplexities)] for name in perplexities[0]]
    print_table(["test perplexity", *CORPORA], rows)
    print_table(
        ["cost", *CORPORA], [[name, *(column[name] for column in speeds)] for name in speeds[0]]
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
