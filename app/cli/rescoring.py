"""`mixgram rescore`."""

import sys
from functools import partial
from typing import Annotated

from typer import Argument, Option

from mixgram.cli import options
from mixgram.data.display import json_line, to_json
from mixgram.data.errors import InputError


def rescore(
    model: options.Model,
    nbest: Annotated[
        str,
        Argument(
            metavar="NBEST",
            help="The lists: JSON Lines, Julius's output, Kaldi's folder of text, lm_cost and "
            "ac_cost, or - for stdin.",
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
    encoding: options.Encoding = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: Annotated[
        bool, Option("--json", help="Print one JSON object, with the figures and the choices.")
    ] = False,
) -> None:
    """Choose again among a recogniser's hypotheses.

    Reads all the lists, then prints a JSON line for each, in order. The weights, and the word
    errors if there are references, go to standard error.
    """
    from mixgram.analysis import rescoring
    from mixgram.data.speech.nbest import read_nbest

    if tune_references is not None and tune is None:
        raise InputError("--tune-references goes with --tune. Add the lists that it is for.")
    read = partial(read_nbest, acoustic_scale=acoustic_scale, encoding=encoding)
    result = rescoring.rescore(
        options.language_model(model, encoding),
        read(nbest, references=references),
        tune=None if tune is None else read(tune, references=tune_references),
        cache=cache,
        weights=None if weights is None else _parse_weights(weights),
        seed=seed,
    )
    choices = [choice._asdict() for choice in result.choices]
    if json:
        print(to_json(result.figures() | {"choices": choices}))
    else:
        print("\n".join(map(json_line, choices)), flush=True)
        print(result, file=sys.stderr)


def _parse_weights(text: str) -> dict[str, float]:
    try:
        pairs = [item.split("=") for item in text.replace(",", " ").split()]
        return {name: float(weight) for name, weight in pairs}
    except ValueError:
        raise InputError(f"--weights {text!r} is unreadable. Write lm=0.3,words=-0.5.") from None
