"""From text to a model in one call."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.io.files import PathLike
from mixgram.data.text.lookalikes import warn_of_like_labels
from mixgram.data.text.reading import Source, as_corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.ngram.estimation import (
    train_ngram,
)
from mixgram.runtime.errors import InputError, check_count, check_recipe, warn


def train(
    text: Corpus | Source,
    *,
    order: int = 3,
    topics: int | str = 1,
    engine: str | None = None,
    smoothing: str | None = None,
    dev: Corpus | Source | None = None,
    recipe: str = "default",
    sentence_weights: ArrayLike | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
) -> LanguageModel:
    """Train a language model: by default, a Kneser-Ney trigram.

    Args:
        topics: How many to mix with the corpus-wide model; "labels" for one for each label; or
            "auto" for the best predictor that mixgram can make.
        engine: What fits the topics: "vb" (the default), "em", "svi" or "mcmc".
        smoothing: "kn" (the default), "wb" or "katz".
        dev: Text to tune on. Without it, a part of `text` is held out for the purpose.
        recipe: "paper" for the topic mixture exactly as it was published.
        sentence_weights: For a plain model, how often each sentence is expected to occur.
        checkpoint: A folder to save a fit of topics into as it goes. The same call resumes there.
    """
    check_recipe(recipe)
    check_count("seed", seed, 0)
    if isinstance(topics, str) and topics not in ("auto", "labels"):
        raise InputError(f"topics must be a number, 'labels' or 'auto', not {topics!r}.")
    corpus = as_corpus(text)
    given = {"engine": engine, "smoothing": smoothing, "dev": dev, "checkpoint": checkpoint}
    if topics == 1:
        _ignore("A plain n-gram", given, ["engine", "checkpoint"])
        published = "katz" if corpus.vocabulary.joins else "wb"  # by two different papers
        smoothing = smoothing or (published if recipe == "paper" else "kn")
        model = train_ngram(corpus, order, smoothing, sentence_weights)
        return model if dev is None else _tune_cache(model, as_corpus(dev, corpus))
    if sentence_weights is not None:
        raise InputError("sentence_weights are for a plain n-gram. Leave them or the topics out.")
    if topics == "labels":
        warn_of_like_labels(corpus.name, (document.label for document in corpus.documents))
    return _train_topics(corpus, order, topics, recipe, seed, given)


def _train_topics(
    corpus: Corpus, order: int, topics: Any, recipe: str, seed: int, given: dict[str, Any]
) -> LanguageModel:
    # Imported here so that training a plain n-gram starts quickly.
    from mixgram.inference.closed_form import ascend
    from mixgram.inference.fit import deferred_predictor, fit
    from mixgram.models.topics.model import TopicMixture
    from mixgram.models.topics.paper import paper_topic_mixture
    from mixgram.tasks.auto import best_predictor

    if recipe == "paper":
        if topics == "auto":
            raise InputError("The published recipe has no 'auto'. Give a number of topics.")
        _ignore("The published recipe", given, list(given))
        return paper_topic_mixture(TopicMixture(order, topics), corpus, seed)
    dev = None if given["dev"] is None else as_corpus(given["dev"], corpus)
    if topics == "auto":
        _ignore("--topics auto", given, ["engine", "smoothing"])
        return best_predictor(
            corpus, order, dev, seed, partial(ascend, checkpoint=given["checkpoint"])
        )
    model = TopicMixture(order, topics, given["smoothing"] or "kn")
    fitted = fit(model, corpus, given["engine"] or "vb", seed=seed, checkpoint=given["checkpoint"])
    ship = deferred_predictor(fitted, dev)
    del fitted  # its table is the largest thing in memory
    shipped = ship()
    return shipped if dev is None else _tune_cache(shipped, dev)


def _tune_cache(model: LanguageModel, dev: Corpus) -> LanguageModel:
    from mixgram.models.gates.cached import with_tuned_cache

    return with_tuned_cache(model, dev)


def _ignore(method: str, given: dict[str, Any], names: Sequence[str]) -> None:
    if unused := [f"--{name}" for name in names if given[name] is not None]:
        warn(f"{method} has no use for {' or '.join(unused)}, which is ignored.")
