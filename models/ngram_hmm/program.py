"""The n-gram HMM in Pyro. This is the definition of the model; tests hold the kernels to it.

`talk_model` draws a move and then its words, and is for a few utterances. With the transitions
integrated out, the same joint density is `models/hierarchical/program.py`'s `model`, which sees the
moves and the words only through counts. That runs on a corpus, and is what `svi` fits.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch

from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.hierarchical.program import DrawnText, TextData, draw_sentence, hyperparameters
from mixgram.models.rules.rules import Rules


class TalkData(NamedTuple):
    """What `talk_model` is given.

    Attributes:
        priors: Of the discounts, the strengths and `own`, as `TextData` has them.
        contexts: How many sets of transitions there are.
        steps: Each utterance's context and known state, and whether it opens a sequence.
        utterances: Each one's word numbers, which end in `</s>`, or None to draw them.
    """

    rules: Rules
    priors: Any
    transition_prior: float
    order: int
    vocabulary_size: int
    contexts: int
    steps: Steps
    utterances: list[list[int] | None]


def talk_model(data: TalkData) -> tuple[list[int], DrawnText]:
    """Draw each utterance's move, and its words unless they are given. Returns both."""
    rules, law = data.rules, hyperparameters(data.priors)
    exits = [(rules.sources == state).nonzero()[0] for state in range(len(rules.states))]
    transitions = {
        (context, state): pyro.sample(
            f"transitions_{context}_{state}",
            dist.Dirichlet(torch.full((len(moves),), data.transition_prior)),
        )
        for context in range(data.contexts)
        for state, moves in enumerate(exits)
    }
    ngrams = TextData(data.priors, torch.zeros(0), data.order, data.vocabulary_size, [])
    path, text, state = [], DrawnText([], [], [], defaultdict(list)), rules.start
    for u, (context, known, opens, words) in enumerate(
        zip(*data.steps, data.utterances, strict=True)
    ):
        state = rules.start if opens else state
        move = exits[state][pyro.sample(f"move_{u}", dist.Categorical(transitions[context, state]))]
        state, event = rules.targets[move], rules.kinds[move]
        pyro.factor(f"label_{u}", torch.tensor(0.0 if known in (HIDDEN, state) else -torch.inf))
        draw_sentence(ngrams, law, text, 1 + int(event), words, f"utterance_{u}")
        path.append(int(move))
    return path, text
