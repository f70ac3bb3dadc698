"""`mixgram rescore`."""

import sys
from functools import partial
from typing import Annotated

from typer import Argument, Option, Typer

from mixgram.cli import options
from mixgram.data.display import json_line, to_json
from mixgram.data.errors import InputError

app = Typer()


@app.command()
def rescore(
    model: options.Model,
    nbest: Annotated[
        str,
        Argument(
            metavar="NBEST",
            help="The lists: JSON Lines, Julius's output, Kaldi's folder, or - for stdin.",
        ),
    ],
    tune: Annotated[
        str | None, Option(metavar="NBEST", help="Other lists, with references, to fit weights on.")
    ] = None,
    cache: Annotated[
        bool, Option("--cache", help="Also predict from the words chosen so far in the sequence.")
    ] = False,
    references: Annotated[
        str | None, Option(metavar="FILE", help="What was said, if NBEST does not hold it.")
    ] = None,
    tune_references: Annotated[
        str | None, Option(metavar="FILE", help="The same for the lists of --tune.")
    ] = None,
    lm_weight: Annotated[
        float | None,
        Option(metavar="X", help="In place of --tune.  [default: 0.3, or 2.4 for Julius]"),
    ] = None,
    word_bonus: Annotated[float | None, Option(metavar="X", help="Added for each word.")] = None,
    unknown_bonus: Annotated[
        float | None, Option(metavar="X", help="Added for each word that the model does not know.")
    ] = None,
    replacement: Annotated[
        float | None,
        Option(metavar="X", help="The share of the recogniser's own language model to take out."),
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

    Prints a JSON line for each list, in order. The weights, and the word errors if there are
    references, go to standard error.
    """
    from mixgram.analysis import rescoring
    from mixgram.data.nbest import read_nbest

    if tune_references is not None and tune is None:
        raise InputError("--tune-references goes with --tune. Add the lists that it is for.")
    read = partial(read_nbest, acoustic_scale=acoustic_scale, encoding=encoding)
    result = rescoring.rescore(
        options.language_model(model),
        read(nbest, references=references),
        tune=None if tune is None else read(tune, references=tune_references),
        cache=cache,
        lm_weight=lm_weight,
        word_bonus=word_bonus,
        unknown_bonus=unknown_bonus,
        replacement=replacement,
        seed=seed,
    )
    choices = [choice._asdict() for choice in result.choices]
    if json:
        print(to_json(result.figures() | {"choices": choices}))
    else:
        print("\n".join(map(json_line, choices)), flush=True)
        print(result, file=sys.stderr)
