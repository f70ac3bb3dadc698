"""KenLM and mixgram as whole commands, and the plain files that both are given."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

from harness import Usage, run_measured

_KENLM_LOOP = """
import kenlm, sys
model = kenlm.Model(sys.argv[1])
with open(sys.argv[2], "rb") as lines:
    print(sum(map(model.score, lines)))
"""


def has_kenlm() -> bool:
    missing = [name for name in ("lmplz", "build_binary") if not shutil.which(name)]
    if missing:
        print(f"Not on PATH: {', '.join(missing)}. Comparisons with KenLM are left out.")
        print("docs/benchmarks.md says how to build them.\n")
    return not missing


def unpack(source: Path, target: Path) -> Path:
    """Without blank lines, which KenLM would take for sentences."""
    with gzip.open(source) as lines:
        target.write_bytes(b"".join(line for line in lines if line.strip()))
    return target


def mixgram(*arguments: object) -> Usage:
    return run_measured([sys.executable, "-m", "mixgram", *arguments], stderr=subprocess.DEVNULL)


def kenlm_train(text: Path, order: int, binary: Path) -> Usage:
    """With 1 GB to sort in: its default claim on most of the memory only slows it down."""
    script = 'lmplz -o "$0" -S 1G --skip_symbols < "$1" > "$2.arpa" && build_binary "$2.arpa" "$2"'
    return run_measured(["sh", "-c", script, order, text, binary], stderr=subprocess.DEVNULL)


def kenlm_score(binary: Path, text: Path) -> Usage:
    return run_measured([sys.executable, "-c", _KENLM_LOOP, binary, text])
