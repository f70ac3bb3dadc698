"""The guide's way from audio files to transcripts, on synthesised speech."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mixgram
from mixgram.cli import run

GUIDE = Path(__file__).parents[2] / "docs" / "guide" / "decoding.md"
SAID = [
    "our revenue grew in the second quarter",
    "the gross margin was higher than we expected",
    "we will raise the dividend next year",
    "thank you for joining the earnings call",
]
OTHERS = [
    "our revenue fell in the first quarter",
    "sales grew in the second half",
    "the gross margin was lower than last year",
    "costs were higher than we expected",
    "we will raise prices next year",
    "the dividend was paid",
    "thank you for joining us",
    "welcome to the earnings call",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_audio_files_become_better_transcripts_than_greedy_ones(tmp_path, monkeypatch, capsys):
    for package in ("transformers", "soundfile"):
        pytest.importorskip(package, reason=f"needs: pip install {package}")
    if not shutil.which("espeak-ng"):
        pytest.skip("needs: apt-get install espeak-ng")
    monkeypatch.chdir(tmp_path)
    Path("audio").mkdir()
    for number, line in enumerate(SAID):
        subprocess.run(["espeak-ng", "-w", f"audio/call-{number}.wav", line], check=True)
    Path("transcripts.txt").write_text("\n".join(OTHERS))
    page = GUIDE.read_text()
    try:
        exec(re.search(r"(?s)```python\n(.*?)```", page)[1], {})
    except OSError as error:
        if "facebook/" not in str(error):
            raise
        pytest.skip(f"the speech model could not be downloaded: {error}")
    for line in re.findall(r"(?m)^mixgram ([^>\n]*)", page)[:2]:
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            run(shlex.split(line))
        assert stopped.value.code == 0
    heard = [json.loads(line)["text"] for line in capsys.readouterr().out.splitlines()]
    result = mixgram.Decoder("lm.mixgram", "vocab.json").decode_all(np.load("clips.npz"), SAID)
    assert heard == [each.text for each in result.transcriptions]
    assert result.errors.after.value < min(0.25, result.errors.before.value), result
