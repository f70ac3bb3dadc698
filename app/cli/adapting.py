"""Commands for task adaptation and fixed phrases."""

from typing import Annotated

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.cli.output import check_model_output, print_figures
from mixgram.runtime.display import aligned, to_json
from mixgram.runtime.errors import NoTextError, warn

_REPORTED = ("recent_tokens", "added_words", "alpha", "s", "coverage_measured_on")


def adapt(
    context: Context,
    model: options.Model,
    recent: Annotated[
        list[str], Argument(metavar="RECENT...", help=f"Its text: {options.TEXT_FORMS}.")
    ],
    output: options.Output,
    dev: Annotated[
        str | None, Option(metavar="FILE", help="Text to tune on.  [default: the end of RECENT]")
    ] = None,
    add_words: Annotated[
        str, Option(metavar="N|all", help="How many new words to add, commonest first.")
    ] = "all",
    proper_nouns: Annotated[bool, Option("--proper-nouns", help="Add no other words.")] = False,
    engine: Annotated[
        str | None,
        Option(metavar="E", help="Fits the prior's strength: em, svi or mcmc.  [default: em]"),
    ] = None,
    smoothing: Annotated[
        str | None,
        Option(metavar="S", help="Of RECENT: kn, wb or katz.  [default: kn; the paper's is katz]"),
    ] = None,
    recipe: options.Recipe = "default",
    alpha: Annotated[
        float | None,
        Option(metavar="X", help="For the paper: an old token's worth.  [default: tuned]"),
    ] = None,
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
    id_column: options.IdColumn = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Teach a model some recent text, without its old corpus."""
    check_model_output(output, *recent, dev)  # the model may go: it is replaced whole or not
    background = inputs.language_model(model, encoding)
    read = inputs.reader(context, *inputs.COLUMNS, *inputs.SELECTION)
    try:
        text = read(inputs.source(recent), like=None if tokenize else background, tokenize=tokenize)
    except NoTextError as error:
        warn(f"{error} The model is unchanged.")
        background.save(output)
        print_figures({"model": output, "recent_tokens": 0, "added_words": 0}, json)
        return
    adapted = mixgram.adapt(
        background,
        text,
        dev=None if dev is None else inputs.reader(context)(dev, like=text),
        add_words=inputs.number_or_word(add_words),  # type: ignore[arg-type]
        proper_nouns=proper_nouns,
        engine=engine,
        smoothing=smoothing,
        recipe=recipe,
        alpha=alpha,
        seed=seed,
    )
    adapted.save(output)
    figures = {"model": output} | {name: adapted.about.get(name) for name in _REPORTED}
    for name in ("coverage", "proper_noun_coverage"):
        before, after = adapted.about.get(name) or (None, None)
        figures |= {f"{name}_before": before, f"{name}_after": after}
    print_figures(figures, json)


def phrases(
    model: Annotated[str, Argument(metavar="MODEL", help="From train --phrases.")],
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """List a model's fixed phrases with their counts."""
    found = mixgram.phrases(inputs.language_model(model))
    if json:
        print(to_json({"phrases": [{"phrase": text, "count": n} for text, n in found.items()]}))
    else:
        print(
            aligned([["count", "phrase"], *([f"{n:,}", text] for text, n in found.items())], "><")
        )
