"""Commands that compare fits."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mixgram
from mixgram.cli import options
from mixgram.data import progress
from mixgram.data.display import printable, to_json
from mixgram.data.errors import InputError


def demo(
    out: options.Folder = "mixgram-demo",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Compare the engines on the State of the Union addresses."""
    from mixgram.analysis.demo import next_steps

    _print(mixgram.demo(out, seed), json)
    if not json:
        print(f"\n{next_steps(out)}")


def compare(
    train: options.TrainingText,
    test: Annotated[str, Argument(metavar="TEST", help="Held-out text to judge the fits on.")],
    order: options.Order = 3,
    topics: Annotated[
        str,
        Option(metavar="K,..", help="Numbers of topics to try. 'labels' makes one of each label."),
    ] = "8",
    engines: Annotated[
        str,
        Option(metavar="E,..", help="Of em (maximum likelihood and MAP), vb, svi and mcmc."),
    ] = "em,vb,svi",
    vocab_size: options.VocabSize = None,
    dev: options.Dev = None,
    out: options.Folder = "mixgram-compare",
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Find out whether topics help, and whether the Bayesian fit beats EM."""
    from mixgram.analysis.pages import REPORT, RESULTS, check_folder

    check_folder(out)
    if Path(out).is_dir():
        for name in (REPORT, RESULTS):
            options.refuse_overwriting(str(Path(out) / name), train, test, dev)
    if [train, test, dev].count("-") > 1:
        raise InputError("Standard input can be read only once. Give the other texts as files.")
    read = partial(mixgram.read_corpus, encoding=encoding, text_column=text_column)
    corpus = read(train, vocab_size=vocab_size, tokenize=tokenize)
    comparison = mixgram.compare_engines(
        corpus,
        read(test, like=corpus),
        order=order,
        topics=map(options.parse_topics, _items(topics)),
        engines=_items(engines),
        dev=None if dev is None else read(dev, like=corpus),
        seed=seed,
    )
    try:
        page = comparison.save(out)
    finally:  # a full disk should not cost the figures too
        _print(comparison, json)
    progress.note(f"\nThe report is {printable(str(page))}")


def _items(listed: str) -> list[str]:
    return [item.strip() for item in listed.split(",") if item.strip()]


def _print(comparison: "mixgram.Comparison", as_json: bool) -> None:
    print(to_json(comparison.to_dict()) if as_json else comparison, flush=True)
