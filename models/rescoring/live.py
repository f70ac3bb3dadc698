"""Choosing from each list as it arrives."""

from collections.abc import Iterable, Iterator

from mixgram.data.speech.hypotheses import NBestList
from mixgram.models.core.language_model import LanguageModel, Memory
from mixgram.models.rescoring.features import Candidates
from mixgram.models.rescoring.spelling import SAMPLE_WORDS, check_spelling, respelling_of, words_of
from mixgram.runtime.arrays import Floats

_WORDS_TO_CHECK = 200


def choose_live(
    model: LanguageModel, lists: Iterable[NBestList], weights: Floats
) -> Iterator[tuple[NBestList, int]]:
    """Yield each list with the index of its best hypothesis, or -1 if it is empty.

    How the hypotheses are spelt is judged afresh whenever the words seen have doubled.
    """
    histories: dict[str | None, Memory] = {}
    sample: list[NBestList] = []
    seen, judged, is_checked = 0, 0, False
    respelling = respelling_of([], model)
    for nbest in lists:
        if judged < SAMPLE_WORDS and nbest.hypotheses:
            sample.append(nbest)
            seen += len(words_of([nbest]))
            if seen >= 2 * judged:
                respelling, judged = respelling_of(sample, model), seen
            if seen >= _WORDS_TO_CHECK and not is_checked:
                check_spelling(sample, respelling)
                is_checked = True
        candidates = Candidates.of(model, [nbest], respelling)
        features = candidates.features
        if model.follows_text and nbest.hypotheses:
            history = histories[nbest.sequence] if nbest.sequence in histories else model.blank()
            rows = range(len(features))
            histories[nbest.sequence] = candidates.read_after(history, rows, features, weights)
        yield nbest, int(candidates.best_rows(features, weights)[0])
    if sample and not is_checked:
        check_spelling(sample, respelling)
