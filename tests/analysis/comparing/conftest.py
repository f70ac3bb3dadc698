import pytest

from mixgram.analysis.comparing.families.topics import ComparedTopics


@pytest.fixture
def without_predictors(monkeypatch):
    """The verdict rests on the programs alone, and tuning predictors is most of the time."""
    monkeypatch.setattr(ComparedTopics, "score_predictor", lambda self, trial, fit: trial)
    monkeypatch.setattr(ComparedTopics, "set_against_baselines", lambda self, contenders: None)
    monkeypatch.setattr(ComparedTopics, "add_findings", lambda self, comparison, _: comparison)
