"""What each form of a text costs to read, beside plain UTF-8, and how soon each limit refuses.

python benchmarks/reading.py DATA_FOLDER
"""

import gzip
import json
import lzma
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

from harness import best_times, print_table, timed

import mixgram
from mixgram.data.io.blocks import MAX_LINE_BYTES


def written(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def forms(folder: Path, work: Path) -> None:
    with gzip.open(folder / "text/livedoor/train.jsonl.gz", "rt", encoding="utf-8") as lines:
        texts = [
            json.loads(line)["text"].encode("cp932", "ignore").decode("cp932") for line in lines
        ]
    text = "\n".join(texts)
    records = "\n".join(json.dumps({"text": each}, ensure_ascii=False) for each in texts)
    contents = {
        "UTF-8": text.encode(),
        "UTF-8, gzip": gzip.compress(text.encode(), 6),
        "UTF-8, JSON Lines": records.encode(),
        "UTF-16 without a mark": text.encode("utf-16-le"),
        "Shift_JIS, detected": text.encode("cp932"),
    }
    paths = {name: written(work / name, content) for name, content in contents.items()}
    times = best_times(
        {name: partial(mixgram.read_corpus, path) for name, path in paths.items()}, 3
    )
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / times['UTF-8']:.1f}"]
        for name, seconds in times.items()
    ]
    print_table([f"{len(contents['UTF-8']) / 1e6:.0f} MB of Japanese", "Seconds", "Ratio"], rows)


def is_refused(path: Path) -> bool:
    with suppress(mixgram.InputError):
        mixgram.read_corpus(path)
        return False
    return True


def limits(work: Path) -> None:
    words = b"a b\n" * (1 << 22)
    contents = {
        "A line that is too long": b"a " * (MAX_LINE_BYTES // 2 + 1),
        "JSON nested a million deep": b'{"text": "a", "x": ' + b"[" * 10**6,
        "16 GB in gzip": gzip.compress(words) * 1000,
        "16 GB in xz": lzma.compress(words, preset=1) * 1000,
    }
    rows = []
    for name, content in contents.items():
        seconds, refused = timed(partial(is_refused, written(work / "refused", content)))
        rows.append([name, f"{seconds:.2f}" if refused else "not refused"])
    print_table(["Input", "Seconds to refuse"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mixgram.InputWarning)
    with tempfile.TemporaryDirectory() as work:
        forms(Path(sys.argv[1]), Path(work))
        limits(Path(work))
