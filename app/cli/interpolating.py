"""`mixgram interpolate`."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

import mixgram
from mixgram.cli import options
from mixgram.cli.output import check_model_output
from mixgram.data.display import to_json
from mixgram.data.errors import InputError


def interpolate(
    models: Annotated[
        list[str] | None, Argument(metavar="MODEL", help="Two or more model or ARPA files.")
    ] = None,
    tune: Annotated[str | None, Option(metavar="TEXT", help="Text to fit the weights to.")] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="MODEL", help="Save the mixture here.")
    ] = None,
    engine: Annotated[str, Option(metavar="E", help="em, vb, svi or mcmc.")] = "mcmc",
    sampler: Annotated[
        str | None, Option(metavar="S", help="For mcmc: gibbs or nuts.  [default: gibbs]")
    ] = None,
    phi: Annotated[float, Option(metavar="X", help="The Dirichlet prior's concentration.")] = 0.5,
    matrix: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="In place of models and text: probabilities, with a row for each token and a "
            "column for each model, as .npy or a table.",
        ),
    ] = None,
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Fit the weights of several models, with intervals, and save the mixture."""
    from mixgram.data.io.matrices import read_matrix
    from mixgram.models.interpolation.components import ModelList

    fit = partial(mixgram.interpolate, engine=engine, sampler=sampler, phi=phi, seed=seed)
    if matrix is not None and not (models or tune or output):
        probabilities, names = read_matrix(matrix, encoding)
        weights = fit(None, probabilities, names=names)
    elif matrix is None and models and tune is not None:
        if output is not None:
            check_model_output(output, tune, *models)
        loaded = [options.language_model(path, encoding) for path in models]
        text = options.reader(encoding, text_column)(tune, like=ModelList.of(loaded))
        weights = fit(loaded, text, names=models)
    else:
        raise InputError("Give two or more models with --tune TEXT, or --matrix alone.")
    if output is not None:
        weights.predictor().save(output)
    print(to_json(weights.figures()) if json else weights)
