"""The situation HMM and PLSA in a comparison. Both predict the words of new utterances."""

from itertools import compress
from typing import Any, ClassVar

import numpy as np

from mixgram.analysis.comparing.families.base import DIFFERENT_DATA, ComparedFamily, Hyperparameters
from mixgram.data.speech.reading import read_utterances
from mixgram.data.speech.utterances import Utterances
from mixgram.models.ngram_hmm.model import NgramHMM
from mixgram.models.ngram_hmm.problem import NgramHMMProblem
from mixgram.models.plsa.model import Plsa, PlsaProblem
from mixgram.models.situations.model import SituationHMM
from mixgram.models.situations.problem import SituationProblem
from mixgram.runtime.arrays import Flags, Ints, owners_of
from mixgram.runtime.errors import InputError


def _level(prior: Any) -> float:
    """Return one number for a prior that may be an array."""
    return float(np.mean(prior))


class _ComparedSpeechFamily(ComparedFamily):
    """A family of utterances. Where fits are given, their problem stands for the training data."""

    @classmethod
    def read(cls, source: Any, **options: Any) -> Utterances:
        return read_utterances(
            source, encoding=options.get("encoding"), text_column=options.get("text_column", "text")
        )

    @staticmethod
    def training_data(problem: Any) -> Any:
        return problem

    def parts(self, folds: int) -> tuple[str, Ints]:
        return "sequence", owners_of(self.train.offsets)

    def subset(self, chosen: Flags) -> Utterances:
        return Utterances(self.train.name, list(compress(self.train, chosen)))

    def mismatch(self, other: Any) -> str | None:
        if type(other) is not type(self.train):
            return DIFFERENT_DATA
        if isinstance(other, Utterances):
            is_same = [u.best_text for u in other] == [u.best_text for u in self.train]
        elif _vocabulary(other) != _vocabulary(self.train):
            return "vocabularies, so their perplexities measure different things"
        else:
            ours, theirs = self.train.bags, other.bags
            is_same = ours.shape == theirs.shape and not (ours != theirs).nnz
        return None if is_same else DIFFERENT_DATA

    def sizes(self, data: Any) -> dict[str, Any]:
        if isinstance(data, Utterances):
            return {"name": data.name, "sequences": len(data.offsets) - 1, "utterances": len(data)}
        if not hasattr(data, "bags"):
            return {"name": data.name, "tokens": len(data)}
        return {"name": "the fits' data", "utterances": data.bags.shape[0]}


class ComparedSituations(_ComparedSpeechFamily):
    """The situation HMM. Given a number of states, it ignores any labels that the data has."""

    name = "situation HMM"
    component = "state"
    unit = "sequence"
    problem: ClassVar[Any] = SituationProblem
    defaults = Hyperparameters("labels", None, _level(SituationHMM.word_prior))
    options = ("topics", "prior", "rules")
    reading_options = ("encoding", "text_column", "vocab_size", "tokenize")

    def model(self, chosen: Hyperparameters, rules: Any = None, **options: Any) -> Any:
        assert chosen.prior is not None
        return SituationHMM(word_prior=chosen.prior, **self._arguments(chosen, rules, options))

    def _arguments(self, chosen: Hyperparameters, rules: Any, options: Any) -> dict[str, Any]:
        """Return the arguments that both kinds of HMM take."""
        states = None if chosen.topics == "labels" else chosen.topics
        if states is None and rules is None and all(u.situation is None for u in self.train):
            raise InputError(f"{self.train.name} has no situations. Give --topics, such as 4,8.")
        words = {name: options[name] for name in ("vocab_size", "tokenize") if name in options}
        return {"rules": rules, "states": states} | words

    def training_input(self, chosen: Hyperparameters, data: Utterances) -> Utterances:
        return data if chosen.topics == "labels" else unlabelled(data)

    def evidence_basis(self, problem: SituationProblem) -> bytes:
        return problem.text.known.tobytes()

    @staticmethod
    def hyperparameters(problem: SituationProblem) -> Hyperparameters:
        return Hyperparameters(
            problem.settings["states"], None, _level(problem.settings["word_prior"])
        )


class ComparedNgramHMM(ComparedSituations):
    """The HMM with n-grams. It predicts where utterances end, so bags of words do not compare."""

    name = "n-gram HMM"
    problem = NgramHMMProblem
    defaults = Hyperparameters("labels", NgramHMM.order)
    options = ("topics", "order", "rules")

    def model(self, chosen: Hyperparameters, rules: Any = None, **options: Any) -> NgramHMM:
        assert chosen.order is not None
        return NgramHMM(order=chosen.order, **self._arguments(chosen, rules, options))

    def depends_on_start(self, problem: Any) -> bool:
        return super().depends_on_start(problem.bags)

    def evidence_basis(self, problem: Any) -> bytes:
        return super().evidence_basis(problem.bags)

    def loo_fault(self, problem: Any) -> str:
        return "log likelihoods by utterance, each given its event"

    @staticmethod
    def training_data(problem: Any) -> SituationProblem:
        return problem.bags

    @staticmethod
    def hyperparameters(problem: Any) -> Hyperparameters:
        return Hyperparameters(problem.settings["states"], problem.settings.get("order"))


class ComparedPlsa(_ComparedSpeechFamily):
    """PLSA, in which each utterance has its own mixture of topics."""

    name = "PLSA model"
    component = "topic"
    unit = "utterance"
    problem = PlsaProblem
    exactness = "estimate"  # an utterance's mixture is followed word by word
    defaults = Hyperparameters(Plsa.topics, None, _level(Plsa.word_prior))
    reading_options = ("encoding", "text_column")

    @classmethod
    def read_held_out(cls, source: Any, train: Any, **options: Any) -> Any:
        return source if hasattr(source, "vocabulary") else cls.read(source, **options)

    def parts(self, folds: int) -> tuple[str, Ints]:
        noun, sequences = super().parts(folds)
        is_enough = sequences[-1] + 1 >= folds
        return (noun, sequences) if is_enough else ("utterance", np.arange(len(sequences)))

    def model(self, chosen: Hyperparameters, **_: Any) -> Plsa:
        assert chosen.prior is not None
        return Plsa(chosen.topics, word_prior=chosen.prior)

    @staticmethod
    def hyperparameters(problem: PlsaProblem) -> Hyperparameters:
        return Hyperparameters(problem.topics, None, _level(problem.settings["word_prior"]))


def unlabelled(utterances: Utterances) -> Utterances:
    """Return a copy of the utterances without their situation labels."""
    return Utterances(utterances.name, [each._replace(situation=None) for each in utterances])


def _vocabulary(problem: SituationProblem | PlsaProblem) -> Any:
    return problem.vocabulary if isinstance(problem, PlsaProblem) else problem.text.vocabulary
