"""Commands that compare fits."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.runtime import progress
from mixgram.runtime.display import printable, to_json
from mixgram.runtime.errors import InputError


def demo(
    out: options.Folder = "mixgram-demo",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """See whether topics, the hierarchy and each engine help, on the State of the Union."""
    from mixgram.analysis.demo import one_screen

    comparison = mixgram.demo(out, seed)
    print(to_json(comparison.to_dict()) if json else one_screen(comparison, out))


def compare(
    train: Annotated[
        str, Argument(metavar="TRAIN", help="Text, or the data that --model is fitted to.")
    ],
    test: Annotated[str, Argument(metavar="TEST", help="Held-out data to judge the fits on.")],
    model: Annotated[
        str,
        Option(
            metavar="NAME,..",
            help="topics, hierarchical or both; or interpolation, adaptation, situations, "
            "ngram-hmm, plsa, lst, dm-lst or py-lst.",
        ),
    ] = "topics",
    order: Annotated[
        str | None, Option(metavar="N,..", help="Orders of the topic mixture.  [default: 3]")
    ] = None,
    topics: Annotated[
        str | None,
        Option(
            metavar="K,..",
            help="Numbers of topics, states or classes. 'labels' makes one of each label.  "
            "[default: 8 topics]",
        ),
    ] = None,
    prior: Annotated[
        str | None, Option(metavar="A,..", help="Strengths of the prior.  [default: the model's]")
    ] = None,
    engines: Annotated[
        str | None,
        Option(
            metavar="E,..",
            help="Of em (maximum likelihood and MAP), vb, svi and mcmc.  [default: em,vb,svi]",
        ),
    ] = None,
    seeds: Annotated[
        int, Option(metavar="N", help="Fit this many seeds, and count their spread in every error.")
    ] = 1,
    folds: Annotated[
        int | None, Option(metavar="K", help="Also cross-validate on K folds of TRAIN's documents.")
    ] = None,
    evidence: Annotated[
        bool, Option("--evidence", help="Also give Bayes factors, where the data is small enough.")
    ] = False,
    component: Annotated[
        list[str] | None,
        Option(metavar="MODEL", help="A model to interpolate (give it for each), or to adapt."),
    ] = None,
    rules: Annotated[
        str | None, Option(metavar="FILE", help="For situations: baseball, or a rules file.")
    ] = None,
    vocab_size: options.VocabSize = None,
    dev: options.Dev = None,
    out: options.Folder = "mixgram-compare",
    tokenize: Annotated[
        str | None, Option(metavar="NAME", help="As for train.  [default: whitespace]")
    ] = None,
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    label_column: options.LabelColumn = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Find out which model and engine to believe, and whether the Bayesian fit beats EM."""
    from mixgram.analysis.comparing.findings import TABLES
    from mixgram.analysis.reports.pages import check_folder

    check_folder(out, TABLES, [train, test, dev, rules, *(component or ())])
    if [train, test, dev].count("-") > 1:
        raise InputError("Standard input can be read only once. Give the other texts as files.")
    comparison = mixgram.compare_engines(
        train,
        test,
        model=_parse_list(model, str) or [],
        order=_parse_list(order, inputs.number_or_word),
        topics=_parse_list(topics, inputs.number_or_word),
        prior=_parse_list(prior, _parse_strength),
        engines=_parse_list(engines, str),
        components={path: inputs.language_model(path) for path in component or ()} or None,
        rules=rules,
        dev=dev,
        seed=seed,
        seeds=seeds,
        folds=folds,
        evidence=evidence,
        vocab_size=vocab_size,
        tokenize=tokenize,
        encoding=encoding,
        format=format,
        label_column=label_column,
        text_column=None if text_column == "text" else text_column,
    )
    try:
        page = comparison.save(out)
    finally:  # a full disk should not cost the figures too
        print(to_json(comparison.to_dict()) if json else comparison, flush=True)
    progress.note(f"\nThe report is {printable(str(page))}")


def _parse_list(listed: str | None, parse: Callable[[str], Any]) -> list[Any] | None:
    """Split an option's value at commas and parse each item. An option not given stays None."""
    if listed is None:
        return None
    return [parse(item.strip()) for item in listed.split(",") if item.strip()]


def _parse_strength(item: str) -> float:
    try:
        return float(item)
    except ValueError:
        raise InputError(f"--prior takes numbers, such as 0.1,1,10, and not {item!r}.") from None
