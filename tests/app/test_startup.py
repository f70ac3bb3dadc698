"""What each entry point imports, and that compiled code is kept. These need fresh processes."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest

import mixgram

ROOT = Path(__file__).parents[2]
HEAVY = {"torch", "pyro", "arviz", "matplotlib"}


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def imports(*arguments):
    lines = python("-X", "importtime", *arguments).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


@pytest.mark.parametrize("arguments", [("-c", "import mixgram"), ("-m", "mixgram", "--help")])
def test_help_imports_nothing_numerical(arguments):
    found = imports(*arguments)
    assert "mixgram" in found
    assert not found & {"numpy", "numba", "rich", *HEAVY}


def test_closed_form_training_and_scoring_import_nothing_heavy(mixgram_command):
    mixgram_command("train train.jsonl -o m --topics auto")
    mixgram_command("score m test.jsonl --cache")
    training = imports("-m", "mixgram", "train", "train.jsonl", "-o", "t", "--topics", "2")
    assert "numba" in training
    assert not training & HEAVY
    # This part of Numba comes in if it sets up its compiler, which cached code must avoid.
    scoring = imports("-m", "mixgram", "score", "m", "test.jsonl", "--cache")
    assert not scoring & {"numba.np.linalg", *HEAVY}


def test_compilation_is_announced_and_happens_once(mixgram_command, tmp_path):
    mixgram_command("train train.jsonl -o m")
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [python("-m", "mixgram", "score", "m", "-", input="a b\n", env=fresh) for _ in range(2)]
    assert [run.stderr.count("Compiling") for run in runs] == [1, 0]
    assert runs[0].stdout == runs[1].stdout


def test_every_folder_of_source_is_packaged():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in setup["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setup["packages"])


def test_every_public_name_loads_and_has_a_docstring():
    for name in mixgram.__all__:
        assert getattr(mixgram, name).__doc__


@pytest.mark.skipif(
    not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"),
    reason="this Numba cannot be given one place",
)
def test_with_nowhere_to_keep_compiled_code_a_command_still_runs(mixgram_command, tmp_path):
    mixgram_command("train train.jsonl -o m")
    nowhere = {"NUMBA_CACHE_DIR": str(tmp_path / "m" / "cache")}
    nowhere["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    done = python("-m", "mixgram", "score", "m", "test.jsonl", env=os.environ | nowhere)
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1
    assert done.stdout == mixgram_command("score m test.jsonl")
