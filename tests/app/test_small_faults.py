"""Given weights, output that streams, swapped arguments, and files that change under a process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import news
import numpy as np
import pytest

import mixgram
from mixgram.runtime import compiled

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.fixture
def command(mixgram_command):
    mixgram_command("train train.jsonl -o a")
    mixgram_command("train train.jsonl -o b --order 1")
    return mixgram_command


def test_models_are_mixed_at_given_weights_with_no_text(command):
    assert command("interpolate a b --weights 0.9,0.1 -o m --json")["weights"] == [0.9, 0.1]
    a, b, mixed = (mixgram.load(name).probabilities("test.jsonl") for name in "abm")
    np.testing.assert_allclose(mixed, 0.9 * a + 0.1 * b)
    measured = mixgram.interpolate(["a", "b"], "test.jsonl", weights=[0.9, 0.1])
    assert measured.perplexity == pytest.approx(mixgram.score("m", "test.jsonl").perplexity)
    assert "0.9000" in str(measured)
    assert "0.9000" in str(mixgram.interpolate(["a", "b"], None, weights=[0.9, 0.1]))
    assert command("export m m.arpa --json")["exported_perplexity"] > 1


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("1", "give 2 weights"),
        ("0.9,0.2", "sum to 1.1"),
        ("1,0", "above 0"),
        ("nan,1", "above 0"),
        ("a,b", "takes numbers"),
        ("0.5,0.5 --engine em", "not fitted"),
    ],
)
def test_weights_that_cannot_be_meant_are_refused(command, weights, cause):
    assert cause in command(f"interpolate a b -o m --weights {weights}", 2)


def test_each_sampled_sentence_is_printed_before_the_next_is_made(command, monkeypatch):
    def first_line_only(line, flush):
        assert flush
        sys.stdout.write(line)
        raise SystemExit(0)

    expected = mixgram.load("a").sample(1)
    monkeypatch.setattr("mixgram.cli.exporting.print", first_line_only, raising=False)
    assert [command(f"sample a -n {10**12}")] == expected


def test_swapped_arguments_are_named_as_the_cause(command):
    command("export a a.arpa")
    for output in ("a.arpa", "new.arpa"):
        assert "a is a model file" in command(f"export {output} a", 2)
    Path("legacy").write_bytes(b"\xe4\xf6 \x81\xfc\n" * 3)
    Path("folder").mkdir()
    for line in ("score", "diagnose", "adapt -o m", "situations decode", "translit apply"):
        for text in ("test.jsonl", "legacy", "folder"):
            assert "Give the model first" in command(f"{line} {text} a", 2)


def test_a_loaded_model_survives_a_copy_over_its_file(command):
    model, text = mixgram.load("a"), news.documents(2)
    before = model.probabilities(text)
    shutil.copyfile("b", "a")  # in place, as cp does it
    np.testing.assert_array_equal(model.probabilities(text), before)


INTERRUPTED_IMPORT = """
import runpy, signal, sys
class Interrupter:
    def find_spec(self, name, path, target=None):
        if name == "{}":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as extension modules report it")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
runpy.run_module("mixgram", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["typer", "lazy_loader", "numpy"])
def test_ctrl_c_during_imports_prints_nothing(module):
    program = INTERRUPTED_IMPORT.format(module)
    done = subprocess.run([sys.executable, "-c", program, "sample", "m"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


KERNEL = """from mixgram.runtime.compiled import kernel
from mixgram.runtime.constant import VALUE
@kernel
def value():
    return VALUE
"""


def test_compiled_code_follows_other_files_and_does_not_pile_up(tmp_path):
    data = tmp_path / "mixgram" / "runtime"
    data.mkdir(parents=True)
    (data.parent / "__init__.py").touch()
    shutil.copy(compiled.__file__, data)
    (data / "progress.py").write_text("def note(message): pass")

    def result(value, blank_lines):
        (data / "constant.py").write_text(f"VALUE = {value}")
        if blank_lines is not None:
            (data / "user.py").write_text("\n" * blank_lines + KERNEL)
        program = "from mixgram.runtime.user import value; print(value())"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-B", "-c", program]
        return int(subprocess.check_output(line, cwd=tmp_path, env=environment))

    assert [result(1, 0), result(2, None), result(3, 5)] == [1, 2, 3]
    assert sorted(path.suffix for path in tmp_path.rglob("*.nb?")) == [".nbc", ".nbi"]
