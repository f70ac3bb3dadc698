import json
from itertools import groupby
from pathlib import Path

import news
import numpy as np
import pytest

import mixgram
from mixgram.analysis.studies.streams import paced_stream


@pytest.mark.parametrize(("pace", "taken", "skipped"), [("slow", 10, 10), ("very fast", 1, 100)])
def test_streams_take_and_skip_at_their_pace(pace, taken, skipped):
    records = [{"label": k, "text": "\n".join(f"{k} {n}" for n in range(5000))} for k in "abc"]
    stream = paced_stream(mixgram.read_corpus(records), pace, 3000, np.random.default_rng(0))
    assert (stream.sentence_count, len(stream.documents)) == (3000, 1)
    steps = np.diff([int(number) for label, number in stream.sentences() if label == "a"]) % 5000
    runs = [len(list(run)) + 1 for is_next, run in groupby(steps == 1) if is_next]
    assert max(runs, default=1) == taken
    assert (steps[steps > 1].min(), steps.max()) == (2, skipped + 1)


def test_the_study_sees_that_slow_streams_are_easier_to_follow(tmp_path):
    study = mixgram.study_topic_tracking(
        news.documents(100), news.documents(60, seed=1), ["the other words"], sentences=200
    )
    page = study.save(tmp_path).read_text()
    experiments = json.loads(Path(tmp_path, "results.json").read_text())["experiments"]
    slow, _, very_fast = experiments[0]["tables"][0]["rows"]["a topic for each label"][3:]
    assert slow["value"] > max(0, very_fast["value"]) + 3 * slow["error"]
    assert f"{slow['value']:.1f} ± {slow['error']:.1f}" in page
    assert page.count("<img") == 15


def test_the_study_needs_labels():
    with pytest.raises(mixgram.InputError, match="'label'"):
        mixgram.study_topic_tracking(["a b"], ["a b"])
