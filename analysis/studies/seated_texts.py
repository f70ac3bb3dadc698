"""Tiny texts from the hierarchical model's Pyro program, with the truth behind each."""

from typing import Any

import numpy as np
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger

from mixgram.data.corpus import Corpus, Document
from mixgram.data.vocabulary import Vocabulary
from mixgram.inference.pyro_runs import isolated
from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical.hyperparameters import Priors
from mixgram.models.hierarchical.model import HierarchicalMixture
from mixgram.models.hierarchical.program import TextData, text_model

_VOCABULARY, _SENTENCES, _MOST_WORDS = Vocabulary.of(tuple("abcd")), 12, 200
_STRENGTHS = {False: (4.0, 2.0), True: (1.0, 4.0)}
_SHARES = {False: (2.0, 2.0), True: (1.0, 5.0)}


class _TooLong(Exception):
    """Raised in a program that has drawn over `_MOST_WORDS` words."""


class _DrawLimit(Messenger):
    """Stops a text in which `</s>` has become so rare that a sentence may never end."""

    words = 0

    def _pyro_sample(self, site: Any) -> None:
        self.words += site["name"].endswith("_seat") and "_table" not in site["name"]
        if self.words > _MOST_WORDS:
            raise _TooLong


def tiny_model(wrong_prior: bool = False) -> HierarchicalMixture:
    """Return two bigram topics, under the priors that are calibrated or under some others."""
    shares = _SHARES[wrong_prior]
    return HierarchicalMixture(2, 2, 1, shares, _STRENGTHS[wrong_prior], shares, shares)


def draw_text(model: HierarchicalMixture, rng: np.random.Generator) -> tuple[Corpus, Sites]:
    """Draw hyperparameters from a model's priors and a document from those, and return both.

    A very long text is drawn afresh. That depends on the words alone, so it changes no posterior.
    """
    tensors: Any = map(torch.tensor, model.priors())
    priors, weights = Priors(*tensors), torch.ones(2).double()
    data = TextData(priors, weights, model.order, len(_VOCABULARY), [[None] * _SENTENCES])
    with isolated(int(rng.integers(1 << 31))):
        while True:
            try:
                with _DrawLimit():
                    sites = poutine.trace(text_model).get_trace(data).nodes
                break
            except _TooLong:
                continue
    tokens = np.concatenate(sites["_RETURN"]["value"].sentences).astype(np.int32)
    text = tokens, np.array([0, len(tokens)]), [Document("")]
    truth = {name: sites[name]["value"].numpy() for name in Priors._fields}
    return Corpus("generated", _VOCABULARY, _VOCABULARY.words, *text), truth
