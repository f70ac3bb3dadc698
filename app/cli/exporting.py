"""Commands that write out what a model knows: as text, and as an ARPA file."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mixgram
from mixgram.cli import options
from mixgram.cli.output import print_figures, refuse_overwriting
from mixgram.data.display import printable
from mixgram.data.errors import InputError


def sample(
    model: options.Model,
    sentences: Annotated[int, Option("--sentences", "-n", metavar="N", help="How many.")] = 10,
    prompt: Annotated[str, Option(metavar="WORDS", help="Start each sentence with these.")] = "",
    cache: options.Cache = False,
    seed: options.Seed = 0,
    threads: options.Threads = None,
) -> None:
    """Generate text from a model, a sentence a line."""
    loaded = options.language_model(model)
    lines = (loaded.with_cache() if cache else loaded).sample(sentences, seed=seed, prompt=prompt)
    print("\n".join(map(printable, lines)))


def export(
    model: options.Model,
    output: Annotated[str, Argument(metavar="OUT.arpa", help="Compressed if it ends in .gz.")],
    tune: Annotated[
        str | None, Option(metavar="TEXT", help="Fit a mixture's weights to this sample.")
    ] = None,
    test: Annotated[
        str | None,
        Option(
            metavar="TEXT", help="Measure the cost on this.  [default: --tune, or generated text]"
        ),
    ] = None,
    min_count: Annotated[
        int, Option(metavar="N", help="Drop n-grams seen fewer than N times.")
    ] = 1,
    prune: Annotated[
        float | None,
        Option(metavar="T", help="Drop n-grams whose loss costs less relative entropy, e.g. 1e-7."),
    ] = None,
    closed: Annotated[
        bool, Option("--closed", help="Give the unknown word no probability.")
    ] = False,
    unknown: Annotated[
        str, Option(metavar="WORD", help="How to spell the unknown word: pocketsphinx wants <UNK>.")
    ] = "<unk>",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Write a model as an ARPA file, and report what that costs."""
    refuse_overwriting(output, model, tune, test)
    _refuse_replacing_text(output)
    loaded = options.language_model(model, encoding)
    read = options.reader(encoding, text_column)
    sample, text = (None if path is None else read(path, like=loaded) for path in (tune, test))
    report = mixgram.export(
        loaded,
        output,
        tune=sample,
        test=text,
        min_count=min_count,
        prune=prune,
        closed=closed,
        unknown=unknown,
        seed=seed,
    )
    print_figures({"file": output} | vars(report), json)


def _refuse_replacing_text(output: str) -> None:
    """`export MODEL TEXT` is an easy slip after `score MODEL TEXT`."""
    from mixgram.data.io.files import TextFile, format_stem

    if re.search(r"arpa|\.lm$", format_stem(output)) or not Path(output).is_file():
        return
    start = TextFile.open(output, "latin-1").first.text
    if start and b"\\data\\" not in start:
        raise InputError(f"{output} exists and is not an ARPA file. Remove it, or name another.")
