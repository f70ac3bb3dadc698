"""Every result that is a table has a data frame and an HTML form, in which text stays text."""

import subprocess
import sys
from functools import cache
from html.parser import HTMLParser

import names
import pytest

import mixgram
from mixgram.analysis.diagnostics.checks import Check
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
ODD = "<script>$x$&amp;</script>"
TEXT = [{"text": f"a {ODD} b", "label": ODD}, {"text": "a pie", "label": "food"}] * 5
TAGS = {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td", "bdi"}


class Shown(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@cache
def fit():
    return mixgram.fit(mixgram.TopicMixture(1, "labels"), TEXT)


def rescoring():
    hypotheses = [{"text": f"a {ODD}", "score": 0.0}]
    lists = [{"id": n, "hypotheses": hypotheses, "reference": "a pie"} for n in "xy"]
    return mixgram.rescore(mixgram.train(TEXT), lists)


def study():
    table = Table(ODD, "%", [ODD, "b"], {ODD: [Cell(1.5, 0.1), Cell(2)]})
    return Study(ODD, ODD, [Experiment(ODD, ODD, [table], ODD)])


WITH_TEXT = {
    "fit": fit,
    "topics": lambda: mixgram.topics(fit().predictor()),
    "rescoring": rescoring,
    "study": study,
    "diagnosis": lambda: mixgram.Diagnosis("model", {ODD: [Check.judged(ODD, True, ODD, ODD)]}),
}


@pytest.mark.parametrize("kind", WITH_TEXT)
def test_text_stays_text(kind):
    result = WITH_TEXT[kind]()
    shown = Shown(result)
    assert "table" in shown.tags <= TAGS
    assert ODD in shown.text
    assert ODD in result.to_dataframe().to_csv()
    for plot in (plot for plots in result.plots().values() for plot in plots):
        assert "<script" not in plot._repr_html_()
        assert plot.figure().axes[0].has_data()


def test_parameters_show_their_labels_as_text():
    shown = Shown(fit().parameters)
    assert shown.tags <= TAGS
    assert shown.text.count(ODD) == 3  # a weight, a column and a word


def test_a_result_of_one_row_has_its_fields():
    score = mixgram.score(mixgram.train(TEXT), TEXT)
    evidence = mixgram.evidence(mixgram.Interpolation(), [[0.5, 0.1], [0.1, 0.5]])
    for result, figure in ((score, score.perplexity), (evidence, evidence.value)):
        assert result.to_dataframe().to_dict("records") == [vars(result)]
        assert f"{figure:.4g}" in Shown(result).text


def test_evaluations_give_each_rate_with_its_error():
    talk = [{"text": f"{w} {w}", "situation": w, "sequence": n} for n in range(9) for w in "ab"]
    situations = mixgram.evaluate_situations(mixgram.train_situations(talk, topics=0), talk)
    spellings = mixgram.evaluate_transliterator(names.trained("jsc"), names.pairs(600, 640))
    for result in (situations, spellings):
        figures, frame = result.figures(), result.to_dataframe()
        assert frame.loc["accuracy"].tolist() == [figures["accuracy"], figures["accuracy_se"]]
        assert "accuracy" in Shown(result).text
        assert len(result.plots()["rates"][0].figure().axes[0].get_yticks()) == len(frame)
    assert rescoring().to_dataframe("rates").loc["wer", "value"] == 0.5


def test_a_long_table_says_what_it_leaves_out():
    lists = [{"id": n, "hypotheses": [{"text": "a", "score": 0.0}]} for n in range(29)]
    assert "5 more rows" in Shown(mixgram.rescore(mixgram.train(TEXT), lists)).text


def test_only_a_data_frame_imports_pandas():
    script = (
        "import sys, mixgram; found = mixgram.Score(*range(9)); found._repr_html_();"
        "print('pandas' in sys.modules); found.to_dataframe(); print('pandas' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.stdout.split() == ["False", "True"]
