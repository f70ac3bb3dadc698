"""`mixgram diagnose`, and the studies of the engines themselves."""

from typing import Annotated

from typer import Argument, Option, Typer

from mixgram.cli import options, studies
from mixgram.data import progress
from mixgram.data.display import printable, to_json

app = Typer()


@app.command()
def diagnose(
    model: options.Model,
    data: Annotated[
        str | None,
        Argument(metavar="[DATA]", help="Held-out text, situations or pairs, to check against."),
    ] = None,
    cache: Annotated[
        bool, Option("--cache", help="Check a language model as score --cache uses it.")
    ] = False,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Also write a report, JSON and CSV here.")
    ] = None,
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Find out whether a model's fit is to be trusted, and what to do if not."""
    from mixgram.analysis.diagnostics.diagnosis import diagnose
    from mixgram.analysis.reports.pages import check_folder

    if out is not None:
        check_folder(out, ["checks"], [model, data])
    checked = options.language_model(model).with_cache() if cache else model
    found = diagnose(checked, data, seed=seed, encoding=encoding, text_column=text_column)
    print(to_json(found.to_dict()) if json else found, flush=True)
    if out is not None:
        progress.note(f"\nThe report is {printable(str(found.save(out)))}")


@studies.app.command()
def engines(
    data: Annotated[
        list[str],
        Argument(metavar="DATA...", help="Text, utterances and pairs: any of them, in any order."),
    ],
    seeds: Annotated[int, Option(metavar="N", help="How many samples to average over.")] = 5,
    tokens: Annotated[int, Option(metavar="N", help="The most training text to use.")] = 64_000,
    out: options.Folder = "mixgram-study",
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """When the Bayesian fit beats EM, by how much, and at what cost."""
    from mixgram.analysis.reports.pages import check_folder
    from mixgram.analysis.studies.engines import study_engines

    check_folder(out, ["tables"], data)
    reading = {"encoding": encoding, "tokenize": tokenize, "text_column": text_column}
    studies.publish(
        study_engines(*data, seeds=seeds, tokens=tokens, seed=seed, **reading), out, json
    )


@studies.app.command()
def calibration(
    models: Annotated[
        list[str] | None,
        Argument(
            metavar="[MODEL]...",
            help="topics, interpolation, situations, plsa, dm-lst or adaptation.  [default: all]",
        ),
    ] = None,
    simulations: Annotated[int, Option(metavar="N", help="How many for each model.")] = 200,
    out: options.Folder = "mixgram-study",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Whether each sampler draws from the true posterior, by simulation."""
    from mixgram.analysis.reports.pages import check_folder
    from mixgram.analysis.studies.calibration import MODELS, study_calibration

    check_folder(out, ["tables"])
    study = study_calibration(models or MODELS, simulations=simulations, seed=seed)
    studies.publish(study, out, json)
