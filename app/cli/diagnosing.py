"""`mixgram diagnose`."""

from typing import Annotated, Any

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.runtime import progress
from mixgram.runtime.display import printable, to_json


def diagnose(
    context: Context,
    model: options.Model,
    data: Annotated[
        str | None,
        Argument(metavar="DATA", help="Held-out text, situations or pairs, to check against."),
    ] = None,
    cache: Annotated[
        bool, Option("--cache", help="Check a language model as score --cache uses it.")
    ] = False,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Also write a report, JSON and CSV here.")
    ] = None,
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Find out whether a model's fit is to be trusted, and what to do if not."""
    from mixgram.analysis.reports.pages import check_folder

    if out is not None:
        check_folder(out, ["checks"], [model, data])
    checked = inputs.language_model(model).with_cache() if cache else model
    held_out: Any = data
    if format is not None and data is not None:
        held_out = inputs.reader(context)(data, like=inputs.language_model(model))
    found = mixgram.diagnose(
        checked, held_out, seed=seed, encoding=encoding, text_column=text_column
    )
    print(to_json(found.to_dict()) if json else found, flush=True)
    if out is not None:
        progress.note(f"\nThe report is {printable(str(found.save(out)))}")
