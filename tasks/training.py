"""Training a language model from text in one call."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.io.files import PathLike
from mixgram.data.text.extraction import PAPER_MIN_COUNT, add_phrases
from mixgram.data.text.lookalikes import warn_of_like_labels
from mixgram.data.text.reading import Source, as_corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.ngram.estimation import SMOOTHINGS, train_ngram
from mixgram.runtime.errors import InputError, check_choice, check_count, check_recipe, warn


def train(
    text: Corpus | Source,
    *,
    order: int = 3,
    topics: int | str = 1,
    model: str | None = None,
    engine: str | None = None,
    smoothing: str | None = None,
    dev: Corpus | Source | None = None,
    recipe: str = "default",
    phrases: int | None = None,
    phrase_length: int = 2,
    phrase_min_count: int = PAPER_MIN_COUNT,
    keep_size: bool = False,
    sentence_weights: ArrayLike | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
) -> LanguageModel:
    """Train a language model: by default, a Kneser-Ney trigram.

    Args:
        text: A corpus, or anything that `read_corpus` reads.
        order: The n of the n-grams.
        topics: How many topics to mix; "labels" for one for each label;
            or "auto" for the best predictor that mixgram can make.
        model: What the topics are fitted as: "hierarchical" (`HierarchicalMixture`, the default) or
            "topics" (`TopicMixture`, which is also what "kn" and "wb" smoothing mean with topics).
        engine: What fits a model with topics, or "py": "vb" (the default), "em", "svi" or "mcmc".
        smoothing: "kn" (Kneser-Ney, the default without topics), "py" (Pitman-Yor, its Bayesian
            form), "wb" (Witten-Bell) or "katz".
        dev: Text to tune on. The hierarchical model tunes only its optional cache. Without `dev`,
            "auto" and "topics" hold out a part of `text`.
        recipe: "paper" for the method exactly as it was published.
        phrases: Add up to this many fixed phrases to the vocabulary, as `add_phrases` does.
        phrase_length: 2 for phrases of two words, or 3 for those of three too.
        phrase_min_count: How often a phrase must occur.
        keep_size: Let the phrases push rare words out of the vocabulary.
        sentence_weights: For a plain model, how often each sentence is expected to occur.
        checkpoint: A folder to save a fit of topics into as it goes. The same call resumes there.
        seed: The same seed gives the same model.

    Returns:
        The model, ready to score text or to be saved.

    Example:
        >>> import mixgram
        >>> text = ["the cat sat", "the dog sat", "the cat ran"]
        >>> model = mixgram.train(text, order=2)
        >>> mixgram.score(model, ["the dog ran"]).tokens
        4
    """
    check_recipe(recipe)
    check_count("seed", seed, 0)
    if isinstance(topics, str) and topics not in ("auto", "labels"):
        raise InputError(f"topics must be a number, 'labels' or 'auto', not {topics!r}.")
    corpus = as_corpus(text)
    if phrases:
        corpus = add_phrases(
            corpus,
            phrases,
            longest=phrase_length,
            min_count=phrase_min_count,
            keep_size=keep_size,
            recipe=recipe,
        )
    elif keep_size or (phrase_length, phrase_min_count) != (2, PAPER_MIN_COUNT):
        raise InputError("--keep-size and the --phrase options need --phrases N. Add that.")
    given = {"engine": engine, "smoothing": smoothing, "dev": dev, "checkpoint": checkpoint}
    is_hierarchical = _is_hierarchical(model, topics, smoothing, recipe)
    if topics == 1 and not is_hierarchical:
        _warn_of_ignored("A plain n-gram", given, ["engine", "checkpoint"])
        published = "katz" if corpus.vocabulary.joins else "wb"  # by two different papers
        smoothing = smoothing or (published if recipe == "paper" else "kn")
        plain = train_ngram(corpus, order, smoothing, sentence_weights)
        return plain if dev is None else _tune_cache(plain, as_corpus(dev, corpus))
    if sentence_weights is not None:
        raise InputError(
            "sentence_weights are for a plain n-gram with kn, wb or katz smoothing. Leave them out."
        )
    if topics == "labels":
        warn_of_like_labels(corpus.name, (document.label for document in corpus.documents))
    return _fit_mixture(corpus, order, topics, is_hierarchical, recipe, seed, given)


def _is_hierarchical(
    model: str | None, topics: int | str, smoothing: str | None, recipe: str
) -> bool:
    """Whether the options ask for `HierarchicalMixture`. Options that disagree are refused."""
    if model is not None:
        check_choice("model", model, ("hierarchical", "topics"))
    if smoothing is not None:
        check_choice("smoothing", smoothing, (*SMOOTHINGS, "py"))
    if topics == "auto" and model == "topics":
        raise InputError("--topics auto is built on the hierarchical model. Leave out --model.")
    options = {
        "model": model,
        "smoothing": smoothing,
        "recipe": "paper" if recipe == "paper" else None,
    }
    sides = {
        value in ("hierarchical", "py"): f"--{name} {value}"
        for name, value in options.items()
        if value
    }
    if len(sides) > 1:
        raise InputError(f"{sides[True]} and {sides[False]} name different models. Leave out one.")
    return next(iter(sides), topics != 1)


def _fit_mixture(
    corpus: Corpus,
    order: int,
    topics: Any,
    is_hierarchical: bool,
    recipe: str,
    seed: int,
    given: dict[str, Any],
) -> LanguageModel:
    """Train by the published recipe, as "auto", or with an engine.

    `given` holds the engine, smoothing, dev and checkpoint as the caller gave them, or None.
    """
    # Imported here so that training a plain n-gram starts quickly.
    from mixgram.inference.fit import fit
    from mixgram.inference.result import deferred_predictor
    from mixgram.models.hierarchical.model import HierarchicalMixture
    from mixgram.models.topics.model import TopicMixture
    from mixgram.models.topics.paper import paper_topic_mixture
    from mixgram.tasks.auto import best_predictor

    if recipe == "paper":
        if topics == "auto":
            raise InputError("The published recipe has no 'auto'. Give a number of topics.")
        _warn_of_ignored("The published recipe", given, list(given))
        return paper_topic_mixture(TopicMixture(order, topics), corpus, seed)
    dev = None if given["dev"] is None else as_corpus(given["dev"], corpus)
    if topics == "auto":
        _warn_of_ignored("--topics auto", given, ["engine", "smoothing"])
        return best_predictor(corpus, order, dev, seed, given["checkpoint"])
    model = (
        HierarchicalMixture(order, topics)
        if is_hierarchical
        else TopicMixture(order, topics, given["smoothing"] or "kn")
    )
    fitted = fit(model, corpus, given["engine"] or "vb", seed=seed, checkpoint=given["checkpoint"])
    build_predictor = deferred_predictor(fitted, dev)
    del fitted  # its tables are the largest things in memory
    predictor = build_predictor()
    return predictor if dev is None else _tune_cache(predictor, dev)


def _tune_cache(model: LanguageModel, dev: Corpus) -> LanguageModel:
    """Return the model with the weights of its optional cache tuned on `dev`."""
    from mixgram.models.gates.cached import with_tuned_cache

    return with_tuned_cache(model, dev)


def _warn_of_ignored(method: str, given: dict[str, Any], names: Sequence[str]) -> None:
    """Warn of each option in `names` that was given, since `method` has no use for it."""
    if unused := [f"--{name}" for name in names if given[name] is not None]:
        warn(f"{method} has no use for {' or '.join(unused)}, which is ignored.")
