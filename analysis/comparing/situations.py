"""The situation HMM and PLSA in a comparison. Both predict the words of new utterances."""

from typing import Any

from mixgram.analysis.comparing.subject import DIFFERENT_DATA, Shape, Subject
from mixgram.data.speech.reading import read_utterances
from mixgram.data.speech.utterances import Utterances
from mixgram.models.plsa.model import Plsa, PlsaProblem
from mixgram.models.situations.model import SituationHMM
from mixgram.models.situations.problem import SituationProblem
from mixgram.runtime.errors import InputError


class _Speech(Subject):
    """Its data is utterances, or a problem that holds them as numbers."""

    @classmethod
    def read(cls, source: Any, **options: Any) -> Utterances:
        return read_utterances(
            source, encoding=options.get("encoding"), text_column=options.get("text_column", "text")
        )

    @staticmethod
    def training(problem: Any) -> Any:
        return problem

    def differences(self, other: Any) -> str | None:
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


class Situations(_Speech):
    """A number of states is found from the words alone, whatever labels the data has."""

    name = "situation HMM"
    component = "state"
    unit = "sequence"
    problem = SituationProblem
    usual = Shape("labels", None, SituationHMM.word_prior)
    takes = ("topics", "prior", "rules")
    reads = ("encoding", "text_column", "vocab_size", "tokenize")

    def model(self, shape: Shape, rules: Any = None, **options: Any) -> SituationHMM:
        states = None if shape.topics == "labels" else shape.topics
        if states is None and rules is None and all(u.situation is None for u in self.train):
            raise InputError(f"{self.train.name} has no situations. Give --topics, such as 4,8.")
        words = {name: options[name] for name in ("vocab_size", "tokenize") if name in options}
        assert shape.prior is not None
        return SituationHMM(rules, states, word_prior=shape.prior, **words)

    def to_fit(self, shape: Shape) -> Utterances:
        return self.train if shape.topics == "labels" else unlabelled(self.train)

    @staticmethod
    def shape(problem: SituationProblem) -> Shape:
        return Shape(problem.settings["states"], None, problem.settings["word_prior"])


class UtteranceTopics(_Speech):
    name = "PLSA model"
    component = "topic"
    unit = "utterance"
    problem = PlsaProblem
    exactness = "estimate"  # an utterance's mixture is followed word by word
    usual = Shape(Plsa.topics, None, Plsa.word_prior)
    reads = ("encoding", "text_column")

    @classmethod
    def read_more(cls, source: Any, train: Any, **options: Any) -> Any:
        return source if hasattr(source, "vocabulary") else cls.read(source, **options)

    def model(self, shape: Shape, **_: Any) -> Plsa:
        assert shape.prior is not None
        return Plsa(shape.topics, word_prior=shape.prior)

    @staticmethod
    def shape(problem: PlsaProblem) -> Shape:
        return Shape(problem.topics, None, problem.settings["word_prior"])


def unlabelled(utterances: Utterances) -> Utterances:
    return Utterances(utterances.name, [each._replace(situation=None) for each in utterances])


def _vocabulary(problem: SituationProblem | PlsaProblem) -> Any:
    return problem.vocabulary if isinstance(problem, PlsaProblem) else problem.text.vocabulary
