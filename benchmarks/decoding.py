"""Word errors and speed of `mixgram decode` beside pyctcdecode with KenLM, on one thread.

The peer needs NumPy 1 and a C++ compiler, and is installed into an environment of its own. Both
decoders get the same ARPA file and arrays, and are tuned on `dev`. A WORK_FOLDER keeps that
environment, the peer's tuning and the trained models for the next run.

    python benchmarks/decoding.py DATA_FOLDER [WORK_FOLDER]
"""

import gzip
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import cpu_timed, print_table

import mixgram
from mixgram.data.speech.word_errors import count_errors, error_rate

FRAMES_A_SECOND = 50
PEER_DEFAULTS = {"alpha": 0.5, "beta": 1.5, "unk_score_offset": -10.0}
PEER_GRID = [
    dict(zip(PEER_DEFAULTS, values, strict=True))
    for values in itertools.product([0.3, 0.5, 0.8, 1.1], [0.0, 1.5, 3.0], [-10.0, -4.0])
]
BROWN = "text/brown/train.jsonl.gz"
#: The texts of each set's models. The last is the one that Brown is adapted to.
TEXTS = {
    "earnings22": ["ctc/earnings22/lm_train.txt.gz"],
    "librispeech": [BROWN, "situations/nbest/lm_train.jsonl.gz"],
}


class Speech:
    """One set's development and test clips, and the models for it."""

    def __init__(self, data: Path, name: str, work: Path) -> None:
        self.data, self.name, self.work = data, name, work
        self.folder, self.labels = data / "ctc" / name, data / "ctc" / "vocab.json"
        self.dev, self.test = self._clips("dev"), self._clips("test")
        self.seconds = sum(map(len, self.test.values())) / FRAMES_A_SECOND
        lines = (line for ref in self.folder.glob("*.ref") for line in ref.read_text().splitlines())
        self.said = {name: text for name, _, text in (line.partition(" ") for line in lines)}

    def _clips(self, part: str) -> dict[str, np.ndarray]:
        return {k: v.astype(np.float32) for k, v in np.load(self.folder / f"{part}.npz").items()}

    def model(self, kind: str) -> Path:
        texts = [self.data / text for text in TEXTS[self.name]]

        def trained(paths: list[Path], **options: Any) -> mixgram.LanguageModel:
            return mixgram.train([d for path in paths for d in documents_in(path)], **options)

        recipes: dict[str, Callable[[], mixgram.LanguageModel]] = {
            "trigrams": lambda: trained(texts),
            "topics": lambda: trained(texts, topics=8),
            "auto": lambda: trained(texts, topics="auto"),
            "brown": lambda: trained([self.data / BROWN]),
            "adapted": lambda: mixgram.adapt(self.model("brown"), texts[-1]),
        }
        if not (path := self.work / f"{self.name}-{kind}.mixgram").exists():
            recipes[kind]().save(path)
        return path

    def errors(self, clips: dict[str, np.ndarray], texts: list[str]) -> np.ndarray:
        pairs = zip(clips, texts, strict=True)
        return np.array([count_errors(self.said[k].split(), text.split()) for k, text in pairs])

    def rate(self, errors: np.ndarray, layout: str = "") -> str:
        lengths = [len(self.said[name].split()) for name in self.test]
        return error_rate(errors, lengths).show(layout)


def documents_in(path: Path) -> list[dict[str, str]]:
    """A text in small letters, with no punctuation but inner apostrophes."""
    with gzip.open(path, "rt") as file:
        if ".jsonl" not in path.name:  # transcripts, which are so already
            return [{"text": file.read()}]
        texts = [json.loads(record)["text"] for record in file]
    spoken = (re.findall(r"[a-z]+(?:'[a-z]+)*|\n", text.lower()) for text in texts)
    return [{"text": " ".join(words)} for words in spoken]


def peer_python(work: Path) -> Path:
    """Make the peer's environment, unless it is there."""
    python, done = work / "peer" / "bin" / "python", work / "peer" / "installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", work / "peer"], check=True)
        packages = "pyctcdecode==0.5.0", "kenlm==0.3.0"
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True, env=alone())
        done.touch()
    return python


def alone() -> dict[str, str]:
    """The environment variables of a process on one thread, which sees none of our packages."""
    return os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}


def run_peer(speech: Speech, arpa: Path, part: str, settings: list[dict[str, float]]) -> Any:
    script = Path(__file__).with_name("decoding_peer.py")
    inputs = speech.labels, arpa, speech.folder / f"{part}.npz", json.dumps(settings)
    command = [peer_python(speech.work), script, *inputs]
    done = subprocess.run(command, capture_output=True, text=True, env=alone())
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def tuned_peer(speech: Speech, arpa: Path) -> dict[str, float]:
    """The best setting of the grid on `dev`."""
    if not (kept := speech.work / f"{speech.name}-peer.json").exists():
        runs = run_peer(speech, arpa, "dev", PEER_GRID)
        best = np.argmin([speech.errors(speech.dev, run["texts"]).sum() for run in runs])
        kept.write_text(json.dumps(PEER_GRID[best]))
    return json.loads(kept.read_text())


def run_ours(speech: Speech, decoder: mixgram.Decoder, repeats: int = 1) -> dict[str, Any]:
    decoder.decode(next(iter(speech.dev.values())))  # loads the compiled code
    runs = [cpu_timed(lambda: decoder.decode_all(speech.test)) for _ in range(repeats)]
    texts = [each.text for each in runs[0][1].transcriptions]
    return {"texts": texts, "seconds": min(seconds for seconds, _ in runs)}


def print_runs(speech: Speech, title: str, runs: dict[str, Any], baseline: str) -> None:
    base = speech.errors(speech.test, runs[baseline]["texts"])
    rows = []
    for name, run in runs.items():
        errors, seconds = speech.errors(speech.test, run["texts"]), run["seconds"]
        speeds = f"{runs[baseline]['seconds'] / seconds:.2f}", f"{speech.seconds / seconds:,.0f}"
        rates = speech.rate(errors), speech.rate(errors - base, "+")
        rows.append([name, *rates, f"{seconds:.2f}", *speeds])
    header = "Word errors", f"Less {baseline}", "CPU seconds", "Times as fast", "Times real time"
    print_table([f"{speech.name}: {title}", *header], rows)


def beside_the_peer(speech: Speech) -> None:
    arpa = speech.work / f"{speech.name}.arpa"
    mixgram.export(speech.model("trigrams"), arpa)
    plain = mixgram.Decoder(arpa, speech.labels)
    tuned = plain.tuned(speech.dev, speech.said)
    narrow = mixgram.Decoder(arpa, speech.labels, beam=16, weights=tuned.weights)
    untuned, *repeats = run_peer(
        speech, arpa, "test", [PEER_DEFAULTS, *[tuned_peer(speech, arpa)] * 3]
    )
    runs = {
        "pyctcdecode": untuned,
        "pyctcdecode, tuned": min(repeats, key=lambda run: run["seconds"]),
        "mixgram": run_ours(speech, plain, 3),
        "mixgram, tuned": run_ours(speech, tuned, 3),
        "mixgram, tuned, beam 16": run_ours(speech, narrow, 3),
    }
    greedy = plain.decode_all(speech.test, speech.said).errors.before
    print(f"Greedy: {greedy.show()}. Tuned weights: {tuned.weights}\n")
    print_runs(speech, "trigrams", runs, "pyctcdecode, tuned")


def other_models(speech: Speech) -> None:
    runs = {}
    for kind in ("trigrams", "topics", "auto", "brown", "adapted"):
        for cache in (False, True) if kind in ("trigrams", "auto") else (False,):
            decoder = mixgram.Decoder(speech.model(kind), speech.labels, cache=cache)
            tuned = decoder.tuned(speech.dev, speech.said)
            runs[f"{kind}, cache" if cache else kind] = run_ours(speech, tuned)
    print_runs(speech, "tuned models", runs, "trigrams")


def long_clips(speech: Speech) -> None:
    """Six minutes of clips in one array, and then the same ten times over."""
    short = np.concatenate(list(speech.test.values()))[: 6 * 60 * FRAMES_A_SECOND]
    rows = []
    for cache in (False, True):
        decoder = mixgram.Decoder(speech.model("trigrams"), speech.labels, cache=cache)
        costs = []
        for frames in (short, np.tile(short, (10, 1))):
            seconds = min(cpu_timed(lambda d=decoder, f=frames: d.decode(f))[0] for _ in range(2))
            tracemalloc.start()
            decoder.decode(frames)
            costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
        shown = (f"{a:.2f}, {b:.2f}: {b / a:.1f} times" for a, b in zip(*costs, strict=True))
        rows.append(["trigrams, cache" if cache else "trigrams", *shown])
    print_table(["Six minutes, an hour", "CPU seconds", "Peak MB beside the array"], rows)


def main(data: Path, work: Path) -> None:
    mixgram.set_threads(1)
    sets = [Speech(data, name, work) for name in TEXTS]
    for measure in (beside_the_peer, other_models):
        for speech in sets:
            measure(speech)
    long_clips(sets[0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[2] if len(sys.argv) > 2 else scratch).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        main(Path(sys.argv[1]).resolve(), folder)
