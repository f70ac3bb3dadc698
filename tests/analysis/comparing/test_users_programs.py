"""A user's program is compared by its own predictions, or not at all."""

import pytest
import variants
from pyro import poutine

import mixgram
from mixgram.analysis.comparing.findings import render_report

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.mark.slow
def test_shares_for_each_document_win_and_get_no_figure_of_the_stock_models():
    problem, test = variants.topics()
    shares = mixgram.fit(problem, engine="svi", program=variants.document_shares)
    found = mixgram.compare({"stock": mixgram.fit(problem), "shares": shares}, test, evidence=True)
    row = found.fits[-1]
    assert found.verdict.winner == "shares"
    assert row.log_density == pytest.approx(shares.log_predictive(test).log_probabilities.sum())
    assert row.perplexity == row.posterior_predictive_perplexity
    assert (row.static_perplexity, row.loo, found.model_name) == (None, None, "stock")
    assert found.evidence[1].log_evidence is None
    assert "this fit has yours" in render_report(found)


def test_a_program_that_cannot_be_scored_gets_no_verdict():
    def tempered(data, batch=None):
        with poutine.scale(scale=0.5):
            variants.document_shares(data, batch)

    problem, test = variants.topics()
    fit = mixgram.fit(problem, engine="svi", program=tempered, iterations=1)
    with pytest.raises(mixgram.InputError, match=r"no verdict on 'mine'\. .*not to 1"):
        mixgram.compare({"mine": fit}, test)
