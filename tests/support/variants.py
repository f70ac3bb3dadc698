"""Programs such as users write, and generated text in which documents have their own shares."""

from functools import cache

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex

import mixgram
from mixgram.models.plsa import program as plsa
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, bag_scores, choice, log_polya

SHARE_PRIOR = 0.3
#: The posterior of `with_mu`'s site.
MU_MEAN, MU_SD = 50 / 1.04, 20 / 1.04**0.5


def documents(count, seed, sentences=8, length=4):
    tables = np.random.default_rng(0).dirichlet(np.full(12, 0.7), 2)
    rng = np.random.default_rng(seed)

    def document():
        topics = rng.choice(2, sentences, p=rng.dirichlet([SHARE_PRIOR] * 2))
        lines = (rng.choice(list("abcdefghijkl"), length, p=tables[k]) for k in topics)
        return {"text": "\n".join(map(" ".join, lines))}

    return [document() for _ in range(count)]


@cache
def topics(order=1):
    """A prepared topic mixture, and new text for it."""
    train = mixgram.read_corpus(documents(40, 1))
    test = mixgram.read_corpus(documents(60, 2), like=train)
    return mixgram.prepare(mixgram.TopicMixture(order, 2), train), test


def stock_model(problem):
    return problem.program(problem.start).model


def with_mu(model):
    def program(data, batch=None):
        mu = pyro.sample("mu", dist.Normal(0.0, 100.0))
        pyro.sample("reading", dist.Normal(mu, 20.0), obs=torch.tensor(50.0))
        model(data, batch)

    return program


def log_tables(data):
    with pyro.plate("topics", data.topics):
        return pyro.sample("tables", RaggedDirichlet(data.tables.prior, data.tables.rows))


def words_given(data, batch, log_shares, tables, draw=choice):
    """Each sentence draws a topic from its document's row of `log_shares`."""
    with pyro.plate("sentences", data.sentences, subsample=batch) as sentences:
        rows = log_shares[..., data.documents[sentences], :]
        topic = pyro.sample("topic", draw(rows), infer=ENUMERATE)
        pyro.factor("words", Vindex(data.log_likelihoods(tables, sentences))[..., topic])


def document_shares(data, batch=None):
    with pyro.plate("documents", data.document_count):
        log_shares = pyro.sample("shares", RaggedDirichlet(torch.full((2,), SHARE_PRIOR)))
    words_given(data, batch, log_shares, log_tables(data))


def plain_pyro_shares(data):
    """The same model with none of our helpers: no batch, no `choice`, no mark for enumeration."""
    with pyro.plate("documents", data.document_count):
        shares = pyro.sample("shares", dist.Dirichlet(torch.full((2,), SHARE_PRIOR)))
    scores = data.log_likelihoods(log_tables(data))
    with pyro.plate("sentences", data.sentences):
        topic = pyro.sample("topic", dist.Categorical(shares[data.documents]))
        pyro.factor("words", Vindex(scores)[..., topic])


def topic_for_each_document(data, batch=None):
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    scores = data.log_likelihoods(log_tables(data))
    totals = torch.zeros(data.document_count, data.topics).index_add(0, data.documents, scores)
    with pyro.plate("documents", data.document_count):
        topic = pyro.sample("topic", choice(log_weights))
        pyro.factor("words", Vindex(totals)[..., topic])


def weights_for_each_document(data, batch=None):
    """Interpolation, with each document's weights drawn around the shared ones."""
    weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior)).exp()
    with pyro.plate("documents", data.document_count):
        own = pyro.sample("own", RaggedDirichlet(3 * weights))
    with pyro.plate("tokens", len(data.documents)):
        pyro.factor("words", (own[data.documents] + data.log_probabilities).logsumexp(-1))


def power_of_counts(data, batch=None):
    """Adaptation, with a learned power of the background's counts."""
    alpha, s = pyro.sample("strength", data.strength.prior).exp()
    strengths = (
        alpha * (1 + data.background_counts) ** pyro.sample("power", dist.Beta(2.0, 2.0)) + s
    )
    prior = data.rows.spread(strengths) * data.background
    with pyro.plate("sequences", data.sequences):
        pyro.factor("words", log_polya(data.draws, prior, strengths))


def shared_words(data, batch=None):
    """The situation HMM, with each word from its event or else from a table that all share."""
    prior = RaggedDirichlet(data.transitions.prior, data.transitions.rows)
    log_transitions = pyro.sample("transitions", prior)
    with pyro.plate("events", len(data.rules.events)):
        own = pyro.sample("words", RaggedDirichlet(data.words.prior))
    common = pyro.sample("common", RaggedDirichlet(data.words.prior))
    split = pyro.sample("split", RaggedDirichlet(torch.ones(2)))
    scores = bag_scores(data.bags, torch.logaddexp(split[0] + own, split[1] + common))
    with pyro.plate("sequences", data.document_count):
        pyro.factor("utterances", data.lattice(None).log_evidence(log_transitions, scores))


def broad_mixtures(data, batch=None):
    """PLSA with another prior on the mixtures, which are rows of one site."""
    mixtures = data.mixtures._replace(prior=10 * data.mixtures.prior)
    plsa.model(data._replace(mixtures=mixtures), batch)


def even_classes(data, batch=None):
    """The Dirichlet mixture without its weights."""
    with pyro.plate("classes", data.classes):
        log_alpha = pyro.sample("alpha", data.alpha.prior)
    with pyro.plate("pairs", data.pairs, subsample=batch) as pairs:
        origin = pyro.sample("class", dist.Categorical(torch.ones(data.classes)))
        pyro.factor("units", Vindex(data.log_polya(log_alpha, pairs))[..., origin])
