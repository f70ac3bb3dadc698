"""A fit that is stopped and started again ends where an unbroken one does."""

import errno

import numpy as np
import planted
import pytest

import mixgram
from mixgram.inference import checkpoints
from mixgram.inference.trace import Trace

MODEL = mixgram.TopicMixture(2, 3)


@pytest.fixture
def sweeps(monkeypatch):
    """Counts the recorded sweeps, and interrupts the one numbered `stop_at`."""
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    record, counter = Trace.record, {"done": 0, "stop_at": None}

    def counted(trace, objective):
        counter["done"] += 1
        if counter["done"] == counter["stop_at"]:
            raise KeyboardInterrupt
        record(trace, objective)

    monkeypatch.setattr(Trace, "record", counted)
    return counter


@pytest.mark.parametrize("engine", ["em", "vb"])
@pytest.mark.parametrize("stage", ["start", "engine"])
def test_a_resumed_fit_is_the_same_and_repeats_little(engine, stage, sweeps, tmp_path):
    whole = mixgram.fit(MODEL, planted.text(), engine)
    total = sweeps["done"]
    assert len(whole.objective) > 4
    sweeps.update(done=0, stop_at=total // 4 if stage == "start" else total - 2)
    with pytest.raises(KeyboardInterrupt):
        mixgram.fit(MODEL, planted.text(), engine, checkpoint=tmp_path)
    resumed = mixgram.fit(MODEL, planted.text(), engine, checkpoint=tmp_path)
    assert sweeps["done"] <= total + 6  # the one interrupted, and the last of each of five climbs
    np.testing.assert_array_equal(resumed.objective, whole.objective)
    np.testing.assert_array_equal(resumed.concentrations["tables"], whole.concentrations["tables"])
    assert resumed.settings == whole.settings
    assert (np.diff(resumed.outcome.trace.seconds) > 0).all()


def test_other_data_does_not_resume_from_the_same_folder(tmp_path):
    first, second = np.random.default_rng(0).random((2, 50, 2))
    mixgram.fit(mixgram.Interpolation(), first, checkpoint=tmp_path)
    found = mixgram.fit(mixgram.Interpolation(), second, checkpoint=tmp_path)
    np.testing.assert_array_equal(
        found.objective, mixgram.fit(mixgram.Interpolation(), second).objective
    )


def test_a_damaged_checkpoint_costs_only_time(tmp_path):
    whole = mixgram.fit(planted.problem(1), checkpoint=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.warns(mixgram.InputWarning, match="damaged"):
        again = mixgram.fit(planted.problem(1), checkpoint=tmp_path)
    np.testing.assert_array_equal(again.objective, whole.objective)


def test_train_writes_the_same_file_with_and_without(tmp_path):
    for name, folder in (("plain", None), ("saved", tmp_path / "c"), ("resumed", tmp_path / "c")):
        mixgram.train(planted.text(), order=2, topics=3, checkpoint=folder).save(tmp_path / name)
    assert len({(tmp_path / name).read_bytes() for name in ("plain", "saved", "resumed")}) == 1


@pytest.mark.parametrize(
    ("engine", "message"), [("vb", "cannot be made a folder"), ("mcmc", "cannot resume")]
)
def test_a_checkpoint_that_cannot_be_kept_is_refused(engine, message, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mixgram.InputError, match=message):
        mixgram.fit(planted.problem(1), engine=engine, checkpoint=tmp_path / "file")


def test_a_full_disk_stops_neither_the_fit_nor_a_resume(sweeps, tmp_path, monkeypatch):
    def fill_after_five_sweeps(descriptor):
        if sweeps["done"] > 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fill_after_five_sweeps)
        with pytest.warns(mixgram.InputWarning, match="No space left.*The fit goes on"):
            whole = mixgram.fit(MODEL, planted.text(), checkpoint=tmp_path)
    assert [file.suffix for file in tmp_path.iterdir()] == [".checkpoint"]
    total = sweeps["done"]
    resumed = mixgram.fit(MODEL, planted.text(), checkpoint=tmp_path)
    assert sweeps["done"] == 2 * total - 4
    np.testing.assert_array_equal(resumed.objective, whole.objective)
