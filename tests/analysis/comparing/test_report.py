import base64
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from comparison_texts import records

import mixgram
from mixgram.analysis.comparing.findings import render_report
from mixgram.analysis.comparing.passage import most_varied_passage
from mixgram.data.io.plotting import inline_image, label

ODD_NAME = "_<b>$y$</b>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def texts_in(source):
    svg = ElementTree.fromstring(base64.b64decode(source.split(",")[1]))
    return [element.text for element in svg.iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def compared():
    train = mixgram.read_corpus(records(30))
    problem = mixgram.prepare(mixgram.TopicMixture(order=2, topics="labels"), train)
    fits = {"em": mixgram.fit(problem, engine="em"), ODD_NAME: mixgram.fit(problem)}
    short = [record | {"text": record["text"].split("\n")[0]} for record in records(3, seed=1)]
    return mixgram.compare(fits, [{"text": "\n".join(r["text"] for r in short), "id": "<i>"}])


@pytest.fixture(scope="module")
def html(compared):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # a missing glyph, a collapsed layout
        return render_report(compared)


def test_the_page_holds_every_part_and_fetches_nothing(compared, html):
    page = Page(html)
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    assert "url(" not in html
    for row in compared.fits:
        assert f"{row.perplexity:.2f}" in page.text
    figures = [texts_in(link) for link in page.links]
    for title in ("Log posterior", "ELBO", "Rare n-grams", "Frequent n-grams", "corpus-wide"):
        assert any(text.startswith(title) for figure in figures for text in figure)
    assert not any("ELBO" in figure and "em" in figure for figure in figures)
    shown = " ".join(compared.passage.words[-8:-1])
    assert shown in page.text


def test_users_text_stays_text(compared, html):
    page = Page(html)
    assert not page.tags & {"script", "i"}
    plotted = " ".join(text for link in page.links for text in texts_in(link))
    for token in ("<script>", "$x$", "[red]", "日本語", "a&b", "\\x1b[31m", ODD_NAME):
        assert token in page.text
    for token in ("<script>", "$x$", "topic 日本", ODD_NAME):
        assert token in plotted
    assert ODD_NAME in str(compared)
    assert "\x1b" not in html + plotted


def test_the_callers_matplotlib_settings_neither_count_nor_change():
    def draw(figure):
        figure.text(0, 0, label("$\\bad{$ \x07\uffff" + "語" * 20, 20))

    usual = inline_image(draw, (2, 1), "")
    assert texts_in(usual.source) == ["$\\bad{$ \\x07\ufffd語語…"]
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path", "font.size": 30}):
        assert inline_image(draw, (2, 1), "") == usual
        assert matplotlib.rcParams["text.usetex"]


def test_the_passage_is_where_the_subject_changes(compared):
    web, _, farm = (record["text"] for record in records(3, seed=2))
    documents = [{"text": f"{farm}\n{farm}"}, {"text": f"{farm}\n{web}", "id": "turn"}]
    text = mixgram.read_corpus(documents, like=compared.model)
    passage = most_varied_passage(compared.model.following("static"), text)
    assert set(passage.documents) == {"turn"}
    leaders = passage.weights.argmax(axis=1)
    assert [compared.topics[k].name for k in leaders[[7, -1]]] == ["farm", "web"]
    along = compared.model.following("filter").weights_along(text)
    assert any(
        np.array_equal(along[t : t + len(leaders)], passage.weights) for t in range(len(along))
    )


def test_an_endless_sentence_is_cut(compared):
    text = mixgram.read_corpus(["wheat " * 5000], like=compared.model)
    passage = most_varied_passage(compared.model, text)
    assert len(passage.words) == len(passage.weights) == passage.offsets[-1] < 500


def test_a_notebook_gets_the_tables_and_the_plots(compared, tmp_path):
    cell = Page(compared._repr_html_())
    assert not cell.tags & {"b", "style", "script"}
    assert all(part in cell.text for part in (ODD_NAME, "Do topics help?", "own perplexity"))
    frame = compared.to_dataframe()
    assert frame.loc[ODD_NAME, "difference.value"] == compared.fits[-1].difference.value
    assert len(compared.to_dataframe("distances")) == len(compared.distances)
    (plot,) = compared.plots()["ranking"]
    assert Page(plot._repr_html_()).links == [plot.source]
    assert ODD_NAME in [tick.get_text() for tick in plot.figure().axes[0].get_yticklabels()]
    plot.save(tmp_path / "ranking.png")
    assert (tmp_path / "ranking.png").read_bytes().startswith(b"\x89PNG")
    for call in (lambda: compared.to_dataframe("rows"), lambda: plot.save(tmp_path / "a.txt")):
        with pytest.raises(mixgram.InputError, match="is not known"):
            call()
