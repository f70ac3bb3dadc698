"""Adapting a model to recent text in one call, and listing a model's phrases."""

from dataclasses import replace
from typing import Any

from mixgram.data.corpus import Corpus
from mixgram.data.io.files import PathLike
from mixgram.data.suitability import check_corpus
from mixgram.data.text.phrases import parts_of
from mixgram.data.text.reading import Source, as_corpus
from mixgram.inference.fit import fit
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.adaptation.model import Adaptation
from mixgram.models.adaptation.paper import paper_adaptation
from mixgram.models.adaptation.tuning import tuning_texts
from mixgram.models.adaptation.words import WordCount
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.storage import as_language_model
from mixgram.runtime.errors import InputError, NoTextError, check_positive, check_recipe, warn


def adapt(
    model: LanguageModel | PathLike,
    recent: Corpus | Source,
    *,
    dev: Corpus | Source | None = None,
    add_words: WordCount = "all",
    proper_nouns: bool = False,
    engine: str | None = None,
    smoothing: str | None = None,
    recipe: str = "default",
    alpha: float | None = None,
    seed: int = 0,
) -> LanguageModel:
    """Teach a model some recent text, without the corpus that it was trained on.

    Args:
        model: A language model, or the path of a model file or an ARPA file.
        recent: A corpus, or anything that `read_corpus` reads.
        dev: Text to tune on. Without it, the end of `recent` is held out for the purpose.
        add_words: How many new words join the vocabulary, commonest first, or "all".
        proper_nouns: Add proper nouns only.
        engine: What fits the prior's strength: "em" (the default), "svi" or "mcmc".
        smoothing: Of the recent text: "kn" (the default), "wb" or "katz" (the paper's).
        recipe: "paper" for one weight for all histories.
        alpha: For the paper's formula, in place of tuning: what an old token is worth in new ones.
        seed: The same seed gives the same model.

    Returns:
        A new model. Its `about` has the prior's strength, the number of added words, and the
            vocabulary's coverage before and after.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["the cat sat", "the dog sat", "the cat ran"])
        >>> adapted = mixgram.adapt(model, ["the fox ran", "the fox sat", "the cat sat"])
        >>> adapted.about["added_words"]
        1
    """
    model = as_language_model(model)
    _check_options(recipe, engine, alpha)
    smoothing = smoothing or ("katz" if recipe == "paper" else "kn")
    adaptation = Adaptation(model, add_words, proper_nouns, smoothing)
    try:
        text = adaptation.read(recent)
    except NoTextError as error:
        warn(f"{error} The model is unchanged.")
        return model
    later = None if dev is None else as_corpus(dev, text)
    for each in (text,) if later is None else (text, later):
        check_corpus(each, expect_new_words=True)
    adapted: Any
    if recipe == "paper":
        background = adaptation.new_words.widen(model, text)
        tuning = None if later is None else as_corpus(later, background)
        adapted = paper_adaptation(
            background, as_corpus(text, background), tuning, smoothing, alpha
        )
    else:
        fitted = fit(adaptation, text, engine or "em", seed=seed)
        if not fitted.converged:
            warn(f"The strength is not to be trusted: {fitted.stop_reason}.")
        adapted = fitted.predictor(later)
    added = len(adapted.vocabulary) - len(model.vocabulary)
    about = {"recent_tokens": len(text), "added_words": added} | _coverage(adaptation, text, later)
    return replace(adapted, about=adapted.about | about)


def phrases(model: LanguageModel | PathLike) -> dict[str, int]:
    """List the fixed phrases in a model's vocabulary.

    Args:
        model: A model that was trained with phrases, or its path.

    Returns:
        How often each phrase was joined in the training text, commonest first.

    Example:
        >>> import mixgram
        >>> text = ["in new york", "new york is big", "to new york again"]
        >>> mixgram.phrases(mixgram.train(text, phrases=1, phrase_min_count=3))
        {'new york': 3}
    """
    model = as_language_model(model)
    if not (joined := model.vocabulary.joiner.phrases):
        raise InputError("This model has no phrases. Train one with --phrases N.")
    training = Frequencies.behind(model)
    if training.model.counts is None:
        warn("An ARPA file has no counts, so these are only in proportion to the probabilities.")
    counts = training.take(1 + training.model.vocabulary.ids(joined)).round().astype(int)
    ranked = sorted(zip(joined, counts.tolist(), strict=True), key=lambda pair: (-pair[1], pair[0]))
    return {" ".join(parts_of(phrase)): count for phrase, count in ranked}


def _check_options(recipe: str, engine: str | None, alpha: float | None) -> None:
    """Raise InputError if `engine` or `alpha` does not go with the recipe."""
    check_recipe(recipe)
    if alpha is not None:
        check_positive("alpha", alpha)
        if recipe != "paper":
            raise InputError(
                "alpha is for the paper's formula. Add --recipe paper, or leave it out."
            )
    if engine is not None and recipe == "paper":
        raise InputError("The paper's formula has no engine. Leave out --engine or --recipe.")


def _coverage(adaptation: Adaptation, recent: Corpus, dev: Corpus | None) -> dict[str, Any]:
    """Measure the share of words known before and after adapting, as entries for `about`.

    It is measured on text that the new words were not taken from. Without any, nothing is returned.
    """
    counted, later = (recent, dev) if dev else tuning_texts(recent, None)
    if later is None:
        return {}
    place = dev.name if dev else "the held-out end of the recent text"
    return {"coverage_measured_on": place} | adaptation.new_words.coverage(counted, later)
