"""Commands that use a saved model."""

import sys
from typing import Annotated

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.cli.output import print_figures
from mixgram.runtime.display import aligned, printable, to_json
from mixgram.runtime.errors import InputError


def score(
    context: Context,
    model: options.Model,
    texts: Annotated[
        list[str], Argument(metavar="TEXT...", help=f"Text to score: {options.TEXT_FORMS}.")
    ],
    weights: Annotated[
        str | None,
        Option(metavar="W", help="A mixture's: static, em, bayes or filter.  [default: its best]"),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="L", help="How many tokens em and bayes weights look back.")
    ] = None,
    cache: options.Cache = False,
    tokens: Annotated[
        bool, Option("--tokens", help="Print each token and its log10 probability instead.")
    ] = False,
    label: options.Label = None,
    since: options.Since = None,
    until: options.Until = None,
    last_days: options.LastDays = None,
    tokenize: options.ArpaTokenize = None,
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    label_column: options.LabelColumn = None,
    date_column: options.DateColumn = None,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Measure how well a model predicts a text.

    Lower is better. `perplexity` scores each unknown word as <unk>, and `perplexity known` leaves
    those out. Both favour a small vocabulary, so compare them only between models with the same
    words. `adjusted perplexity` also charges for which unknown word it was.

    A document is a record, or a whole plain file. Mixture weights and the cache start afresh at
    each.
    """
    from mixgram.tasks.scoring import configure_model, scan, summarise, token_scores

    if tokens and json:
        raise InputError("--tokens prints lines and not JSON. Give one of the two.")
    loaded = configure_model(
        inputs.language_model(model, encoding, tokenize), weights, window, cache
    )
    source = inputs.source(texts)
    if scheduler is not None:
        cluster = inputs.open_cluster(context, scheduler)
        scanned = cluster.scan(loaded, source, encoding, text_column, format)
    else:
        if inputs.given(context, "format", *inputs.COLUMNS, *inputs.SELECTION):
            source = inputs.reader(context, *inputs.COLUMNS, *inputs.SELECTION)(source, like=loaded)
        scanned = scan(loaded, source, encoding, text_column)
    if not tokens:
        print_figures(vars(summarise(scanned)), json)
        return
    shown = printable if sys.stdout.isatty() else str
    sys.stdout.writelines(f"{shown(word)}\t{value:.7f}\n" for word, value in token_scores(scanned))


def topics(
    model: options.Model,
    words: Annotated[int, Option(metavar="N", help="How many words to show for each.")] = 10,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """List each topic's share and its most distinctive words.

    A model may average several fits: its topic 2.5 is then the fifth of the second fit.
    """
    found = mixgram.topics(inputs.language_model(model), words)
    if json:
        print(to_json({"topics": [topic._asdict() for topic in found]}))
    else:
        rows = [[topic.name, f"{topic.share:.1%}", " ".join(topic.words)] for topic in found]
        print(aligned([["topic", "share", "words"], *rows], "<><"))


def interval(
    model: Annotated[str, Argument(metavar="MODEL", help="From train --smoothing py.")],
    ngrams: Annotated[
        list[str], Argument(metavar="NGRAM...", help="A history and a word, such as 'of the'.")
    ],
    level: Annotated[float, Option(metavar="P", help="The interval's probability.")] = 0.95,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Give a credible interval for the probability of each n-gram's last word."""
    loaded = inputs.language_model(model)
    found = [mixgram.interval(loaded, ngram, level=level, seed=seed) for ngram in ngrams]
    if json:
        print(to_json({"level": level, "intervals": [each._asdict() for each in found]}))
    else:
        rows = [[ngram, *(f"{figure:.3g}" for figure in figures)] for ngram, *figures in found]
        print(aligned([["n-gram", "probability", "low", "high"], *rows], "<>>>"))
