import news
import numpy as np
import pytest

import mixgram
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.interpolation.trackers import Static


def test_a_small_file_cannot_hold_an_exponential_model(tmp_path):
    model = news.model("kneser-ney")
    for _ in range(40):
        twice = ModelList(model.vocabulary, (model, model))
        model = Mixture(twice, {"static": Static(np.full(2, 0.5))}, "static")
    model.save(tmp_path / "model")
    with pytest.raises(mixgram.InputError, match="over 100,000 parts"):
        mixgram.load(tmp_path / "model")
