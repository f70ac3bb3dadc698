"""The scripts and the notebook in `examples/` run, and show what they say."""

import ast
import json
import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = [path for path in sorted(EXAMPLES.glob("*.py")) if path.stem != "generated"]
pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.fixture(autouse=True)
def _beside_the_examples(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("sys.argv", ["example"])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_sets_a_posterior_and_its_perplexity_beside_em(script, capsys):
    posterior = runpy.run_path(str(script))["posterior"]
    assert posterior["em"].between(posterior["5%"], posterior["95%"]).mean() > 0.7
    printed = capsys.readouterr().out
    assert "perplexity" in printed
    assert re.search(r"(?m)^em .*\d", printed)


def test_the_notebook_runs_and_stores_no_output():
    from matplotlib import pyplot

    cells = json.loads((EXAMPLES / "topics.ipynb").read_text())["cells"]
    names, shown = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert not cell["outputs"]
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(ast.unparse(statements), names)
        if isinstance(last, ast.Expr):
            shown.append(eval(ast.unparse(last), names)._repr_html_())
        else:
            exec(ast.unparse(last), names)
    pyplot.close("all")
    assert all("<table" in html or "<img" in html for html in shown)
    assert names["comparison"].best in names["fits"]
