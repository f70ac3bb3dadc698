"""`mixgram rescore`."""

import sys
from typing import Annotated, Any

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.runtime.display import json_line, to_json
from mixgram.runtime.errors import InputError


def rescore(
    context: Context,
    model: options.Model,
    nbest: Annotated[
        list[str],
        Argument(
            metavar="NBEST...",
            help="The lists: JSON Lines, a table, a speech service's JSON, Julius's output, "
            "Kaldi's or ESPnet's folder, or - for stdin.",
        ),
    ],
    tune: Annotated[
        str | None, Option(metavar="NBEST", help="Other lists, with references, to fit weights on.")
    ] = None,
    cache: Annotated[
        bool, Option("--cache", help="Also predict from the words chosen so far in the sequence.")
    ] = False,
    references: options.References = None,
    tune_references: Annotated[
        str | None, Option(metavar="FILE", help="The same for the lists of --tune.")
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="NAME=X,..",
            help="In place of --tune, as an earlier run printed them.  "
            "[default: lm=0.3, or 2.4 for Julius]",
        ),
    ] = None,
    acoustic_scale: Annotated[
        float, Option(metavar="X", help="The weight of Kaldi's acoustic costs.")
    ] = 0.1,
    format: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="json, table, julius, julius-module, kaldi or espnet.  [default: recognised]",
        ),
    ] = None,
    sequence_column: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The field that names a list's recording.  [default: sequence]"
        ),
    ] = None,
    encoding: options.Encoding = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: Annotated[
        bool, Option("--json", help="Print one JSON object, with the figures and the choices.")
    ] = False,
) -> None:
    """Choose again among a recogniser's hypotheses.

    Prints a JSON line for each list, in order: from standard input, as soon as the list arrives.
    The weights, and the errors if there are references, go to standard error.
    """
    from mixgram.data.speech.nbest import read_nbest, stream_nbest

    if tune_references is not None and tune is None:
        raise InputError("--tune-references goes with --tune. Add the lists that it is for.")
    live = nbest == ["-"] and not json
    columns = {"sequence": sequence_column}
    reading = inputs.given(context, "acoustic_scale", "encoding", "format", "sequence_column")
    tuning = None if tune is None else read_nbest(tune, references=tune_references, **reading)
    result = mixgram.rescore(
        inputs.language_model(model, encoding),
        stream_nbest(inputs.source(nbest), acoustic_scale, encoding, format, columns, live),
        tune=tuning,
        cache=cache,
        weights=None if weights is None else inputs.named_weights(weights),
        seed=seed,
        references=references,
        encoding=encoding,
        on_choice=_print_choices if live else None,
    )
    if json:
        choices = [choice._asdict() for choice in result.choices]
        print(to_json(result.figures() | {"choices": choices}))
        return
    if not live:
        _print_choices(*result.choices)
    print(result, file=sys.stderr)


def _print_choices(*choices: Any) -> None:
    """Print a line of JSON for each chosen hypothesis, and flush for a reader on a pipe."""
    print("\n".join(json_line(choice._asdict()) for choice in choices), flush=True)
