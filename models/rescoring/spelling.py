"""Hypotheses as a model spells them: a recogniser and a model often differ in case or in units."""

from collections.abc import Sequence

from mixgram.data.respelling import Respelling, TokenUnits, find_respelling, typical_words
from mixgram.data.speech.hypotheses import NBestList, without_markers
from mixgram.data.speech.utterances import split_words
from mixgram.data.suitability import check_suits
from mixgram.data.text.phrases import parts_of
from mixgram.models.core.language_model import LanguageModel

SAMPLE_WORDS = 3000
_SAMPLE_LISTS, _SAMPLE_RANKS = 300, 3


def words_of(lists: Sequence[NBestList]) -> list[str]:
    """Return the running words of a sample of the lists' hypotheses."""
    return [word for text in _sample(lists) for word in without_markers(text).split()]


def respelling_of(lists: Sequence[NBestList], model: LanguageModel) -> Respelling:
    """Return the change of case or units that turns the hypotheses into the model's spelling."""
    vocabulary = model.vocabulary
    if not (words := words_of(lists)):
        return Respelling(vocabulary)
    found = find_respelling(words, vocabulary)
    units = TokenUnits.of(typical_words(vocabulary))
    if not found and units.kind == "characters" and vocabulary.tokenizer == "whitespace":
        # Without spaces a "word" is a whole utterance, which one new character makes unknown.
        return found if found.coverage(words) else Respelling(vocabulary, model_units=units)
    return found


def respelled(text: str, respelling: Respelling) -> str:
    """Return a hypothesis in the model's spelling, or untouched if it needs no change."""
    return " ".join(respelling(without_markers(text).split())) if respelling else text


def check_spelling(lists: Sequence[NBestList], respelling: Respelling) -> None:
    """Warn if the hypotheses do not suit the model even when they are respelled."""
    vocabulary = respelling.vocabulary
    words = [
        part
        for text in _sample(lists)
        for word in split_words(respelled(text, respelling), vocabulary.tokenizer)
        for part in parts_of(word)
    ]
    check_suits(f"{lists[0].place} and on", words, vocabulary)


def _sample(lists: Sequence[NBestList]) -> list[str]:
    """Return the texts of the first few hypotheses of some evenly spread lists."""
    spread = lists[:: 1 + len(lists) // _SAMPLE_LISTS]
    return [hypothesis.text for nbest in spread for hypothesis in nbest.hypotheses[:_SAMPLE_RANKS]]
