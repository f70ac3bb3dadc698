"""`mixgram interpolate`."""

from functools import partial
from typing import Annotated

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.cli.output import check_model_output
from mixgram.runtime.display import to_json
from mixgram.runtime.errors import InputError, quoted


def interpolate(
    context: Context,
    models: Annotated[
        list[str] | None, Argument(metavar="MODEL", help="Two or more model or ARPA files.")
    ] = None,
    tune: Annotated[str | None, Option(metavar="TEXT", help="Text to fit the weights to.")] = None,
    weights: Annotated[
        str | None,
        Option(metavar="W,W", help="Mix at these weights, such as 0.9,0.1, and fit none."),
    ] = None,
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
    """Fit the weights of several models, with intervals, or give them; save the mixture."""
    from mixgram.data.io.matrices import read_matrix
    from mixgram.models.interpolation.components import ModelList

    given = None if weights is None else _parse_weights(weights)
    mix = partial(
        mixgram.interpolate, weights=given, engine=engine, sampler=sampler, phi=phi, seed=seed
    )
    if matrix is not None and not (models or tune or output):
        probabilities, names = read_matrix(matrix, encoding)
        found = mix(None, probabilities, names=names)
    elif matrix is None and models and (tune is not None or given):
        if output is not None:
            check_model_output(output, tune, *models)
        elif tune is None:
            raise InputError("Nothing would come of these weights. Add -o MODEL, or --tune TEXT.")
        loaded = [inputs.language_model(path, encoding) for path in models]
        read = inputs.reader(context)
        text = None if tune is None else read(tune, like=ModelList.of(loaded))
        found = mix(loaded, text, names=models)
    else:
        raise InputError(
            "Give two or more models with --tune TEXT or --weights, or --matrix alone."
        )
    if output is not None:
        found.predictor().save(output)
    print(to_json(found.figures()) if json else found)


def _parse_weights(listed: str) -> list[float]:
    """Parse a value such as "0.9,0.1" into a weight for each model."""
    try:
        return [float(item) for item in listed.split(",")]
    except ValueError:
        raise InputError(
            f"--weights takes numbers with commas between, such as 0.9,0.1, not {quoted(listed)}."
        ) from None
