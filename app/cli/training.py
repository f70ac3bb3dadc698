"""Commands that make a model."""

from functools import partial
from typing import Annotated

from typer import Option

import mixgram
from mixgram.cli import options
from mixgram.cli.output import print_figures

_REPORTED = ("order", "topics", "smoothing", "engine", "stop")


def train(
    text: options.TrainingText,
    output: options.Output,
    order: options.Order = 3,
    topics: Annotated[
        str,
        Option(
            metavar="K",
            help="Mix K topics with the corpus-wide model. 'labels' makes a topic of each label, "
            "and 'auto' is the best predictor that mixgram can make.",
        ),
    ] = "1",
    engine: Annotated[
        str | None, Option(metavar="E", help="Fits the topics: em, vb, svi or mcmc.  [default: vb]")
    ] = None,
    smoothing: Annotated[
        str | None,
        Option(metavar="S", help="kn (Kneser-Ney), wb (Witten-Bell) or katz.  [default: kn]"),
    ] = None,
    vocab_size: options.VocabSize = None,
    dev: options.Dev = None,
    recipe: Annotated[
        str, Option(metavar="NAME", help="'paper' for the method exactly as it was published.")
    ] = "default",
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Train a language model: by default, a Kneser-Ney trigram."""
    options.refuse_overwriting(output, text, dev)
    read = partial(mixgram.read_corpus, encoding=encoding, text_column=text_column)
    corpus = read(text, vocab_size=vocab_size, tokenize=tokenize)
    model = mixgram.train(
        corpus,
        order=order,
        topics=options.parse_topics(topics),
        engine=engine,
        smoothing=smoothing,
        dev=None if dev is None else read(dev, like=corpus),
        recipe=recipe,
        seed=seed,
    )
    model.save(output)
    figures = {"model": output, "tokens": len(corpus), "vocabulary": len(corpus.vocabulary)}
    print_figures(figures | {name: model.about.get(name) for name in _REPORTED}, json)
