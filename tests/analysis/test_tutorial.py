"""The tutorial runs as it is written, and shows what it says."""

import re
from pathlib import Path

import known_mixtures as known
import names
import news
import pyro
import pytest
import talks
from pyro import poutine
from pyro.infer import SVI, Predictive, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal

import mixgram
from mixgram.inference.pyro_runs import find_latents, isolated
from mixgram.models.plsa.model import Plsa
from mixgram.models.situations.model import SituationHMM
from mixgram.models.transliteration.model import DirichletMixture

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
TUTORIAL = Path(__file__).parents[2] / "docs" / "getting-started" / "pyro-tutorial.md"
PROBLEMS = {
    "topics": lambda: (mixgram.TopicMixture(2, 2), known.sentences(20)),
    "interpolation": lambda: (mixgram.Interpolation(), known.columns(50)),
    "adaptation": lambda: (mixgram.Adaptation(news.model("kneser-ney")), news.documents(3, 1)),
    "situations": lambda: (SituationHMM(states=2), talks.two_states(2, 10)),
    "plsa": lambda: (Plsa(2), talks.two_states(2, 10)),
    "dm-lst": lambda: (DirichletMixture(2), names.pairs(0, 30)),
}


@pytest.mark.slow
def test_the_tutorials_variant_wins_and_scores_new_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {}
    with isolated(0), pyro.validation_enabled(True):
        for block in re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
            exec(block, found)
    assert found["ours"].converged
    assert found["automatic"].converged
    assert 0.15 < found["ours"].parameters["evenness"] < 0.6
    assert found["comparison"].verdict.tied == ["shares"]
    scores = {row.name: row.log_density for row in found["comparison"].fits}
    assert scores["shares"] > scores["stock"] + 100
    assert found["by_sentence"].shape == (10,)
    assert "evenness -> shares" in found["graph"].source
    weights = found["drawn_weights"].mean(0).ravel().numpy()
    assert weights == pytest.approx(found["stock"].parameters["weights"], abs=0.03)


@pytest.mark.parametrize(
    "kind", [k if k == "topics" else pytest.param(k, marks=pytest.mark.slow) for k in PROBLEMS]
)
def test_pyros_own_tools_work_on_every_program(kind):
    problem = mixgram.prepare(*PROBLEMS[kind]())
    fitted = mixgram.fit(problem, engine="em", estimate="map")
    with isolated(0), pyro.validation_enabled(True):
        program = problem.program(fitted.concentrations)
        latents, graph = (
            find_latents(problem, program),
            pyro.render_model(program.model, (program.data,)),
        )
        assert all(site in graph.source for site in problem.tables)
        drawn = Predictive(program.model, guide=program.em_guide, num_samples=2)(program.data)
        for site, values in fitted.parameters.items():
            assert drawn[site][0].exp().squeeze().numpy() == pytest.approx(values.T)
        guide = AutoNormal(poutine.block(program.model, hide=latents.labels), init_scale=0.01)
        elbo = TraceEnum_ELBO(max_plate_nesting=latents.plate_nesting)
        svi = SVI(program.model, guide, pyro.optim.Adam({"lr": 0.1}), elbo)
        losses = [svi.step(program.data) for _ in range(15)]
    assert losses[-1] < losses[0]
