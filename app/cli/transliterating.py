"""`mixgram translit`."""

import sys
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.cli.output import check_model_output, print_figures
from mixgram.runtime.display import json_line, printable, to_json
from mixgram.runtime.errors import InputError

if TYPE_CHECKING:
    from mixgram.data.transliteration.pairs import Pairs
    from mixgram.models.transliteration.predictor import Candidate

app = options.command_group("translit", "Write names in another script.")

_FORMS = "two columns (TSV, CSV or a workbook), NEWS XML or a pronunciation lexicon"
_REPORTED = ("method", "pairs", "classes", "engine", "stop")

Model = Annotated[str, Argument(metavar="MODEL", help="A model from `mixgram translit train`.")]
PairFiles = Annotated[
    list[str], Argument(metavar="PAIRS...", help=f"Sources and targets: {_FORMS}.")
]
SourceColumn = Annotated[
    str | None, Option(metavar="NAME", help="The column of a table that holds the sources.")
]
TargetColumn = Annotated[
    str | None, Option(metavar="NAME", help="The column of a table that holds the targets.")
]
Format = Annotated[
    str | None, Option(metavar="NAME", help="table, news or lexicon.  [default: by the content]")
]
Reverse = Annotated[bool, Option("--reverse", help="The second column is the source.")]
Explain = Annotated[bool, Option("--explain", help="Add each cut and its class posterior.")]
JsonLines = Annotated[bool, Option("--json", help="Print a line of JSON for each candidate.")]


@app.command()
def train(
    context: Context,
    pairs: PairFiles,
    output: options.Output,
    dev: Annotated[
        str | None,
        Option(metavar="FILE", help="Pairs to tune on.  [default: a held-out part of PAIRS]"),
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="best; py-lst (latent classes of unit n-grams); or one of Hagiwara and Sekine's: "
            "ab (unit frequencies), jsc (unit n-grams), lst (latent classes) or dm-lst (with a "
            "Dirichlet prior).",
        ),
    ] = "best",
    classes: Annotated[
        int | None, Option(metavar="K", help="The number of latent classes.  [default: chosen]")
    ] = None,
    engine: Annotated[
        str | None,
        Option(metavar="E", help="Fit the classes on fixed cuts, by em, vb, svi or mcmc."),
    ] = None,
    update: Annotated[
        str | None, Option(metavar="NAME", help="For dm-lst: leave-one-out or minka.")
    ] = None,
    width: Annotated[
        int | None, Option(metavar="W", help="The paper's longest piece of a unit.  [default: 3]")
    ] = None,
    order: Annotated[
        int | None,
        Option(metavar="N", help="The order of the unit n-grams.  [default: 3; 5 for py-lst]"),
    ] = None,
    weight_column: Annotated[
        str | None, Option(metavar="NAME", help="The column that says how much each pair counts.")
    ] = None,
    keep_case: Annotated[
        bool | None,
        Option(
            "--keep-case/--ignore-case",
            help="Whether capitals in a source are letters of their own.  [default: by the pairs]",
            show_default=False,
        ),
    ] = None,
    reverse: Reverse = False,
    format: Format = None,
    source_column: SourceColumn = None,
    target_column: TargetColumn = None,
    encoding: options.Encoding = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Learn from pairs of words in two scripts."""
    check_model_output(output, *pairs, dev)
    model = mixgram.train_transliterator(
        mixgram.read_pairs(_read_pairs(context, pairs, weight_column), keep_case=keep_case),
        method=method,
        dev=None if dev is None else _read_pairs(context, [dev]),
        classes=classes,
        engine=engine,
        update=update,
        width=width,
        order=order,
        seed=seed,
    )
    model.save(output)
    figures = {"model": output} | {name: model.about.get(name) for name in _REPORTED}
    figures["skipped"] = len(model.about["skipped"])
    details = {"skipped_pairs": model.about["skipped"], "weights": model.about.get("weights")}
    print_figures(figures | details if json else figures, json)


@app.command()
def apply(
    model: Model,
    words: Annotated[
        list[str],
        Argument(metavar="WORDS...", help="A word a line, or NEWS XML; - for stdin."),
    ],
    nbest: Annotated[int, Option(metavar="N", help="The most candidates for a word.")] = 10,
    mass: Annotated[
        float | None, Option(metavar="P", help="Stop once a word's candidates add up to P.")
    ] = None,
    sure: Annotated[
        float | None, Option(metavar="P", help="Only words whose best candidate reaches P.")
    ] = None,
    doubtful: Annotated[
        float | None, Option(metavar="P", help="Only words whose best candidate is below P.")
    ] = None,
    lexicon: Annotated[
        str | None,
        Option(metavar="STYLE", help="Print a lexicon with probabilities: kaldi or mfa."),
    ] = None,
    explain: Explain = False,
    xml: Annotated[bool, Option("--xml", help="Print a NEWS results file.")] = False,
    source_column: SourceColumn = None,
    encoding: options.Encoding = None,
    threads: options.Threads = None,
    json: JsonLines = False,
) -> None:
    """Print each word's candidates: source, rank, candidate and log10 probability.

    Words from a pipe are answered as they arrive. One that has no candidate gets no line, and a
    warning.
    """
    from mixgram.data.transliteration.lexicons import lexicon_lines
    from mixgram.data.transliteration.news import write_results
    from mixgram.tasks.transliteration.applying import by_confidence, transliterate_files

    if xml and (json or explain):
        raise InputError("NEWS XML holds only candidates. Leave out --json and --explain.")
    if lexicon is not None and (json or explain or xml):
        raise InputError("A lexicon is a format of its own. Leave out --json, --explain and --xml.")
    loaded = _load(model)
    answers = transliterate_files(
        loaded, inputs.source(words), nbest, explain, encoding, source_column, mass
    )
    answers = by_confidence(loaded, answers, sure, doubtful)
    results = chain.from_iterable(answers)
    if xml:
        write_results("-", ((source, [c.text for c in found]) for source, found in results))
        return
    if lexicon is not None:
        for line in lexicon_lines(results, lexicon, loaded.target.spaced):
            print("\t".join(map(printable, line.split("\t"))), flush=True)
        return
    for answer in answers:
        for source, found in answer:
            for rank, candidate in enumerate(found, 1):
                print(_format_candidate({"source": source, "rank": rank}, candidate, json))
        sys.stdout.flush()


@app.command()
def score(
    context: Context,
    model: Model,
    pairs: PairFiles,
    explain: Explain = False,
    reverse: Reverse = False,
    format: Format = None,
    source_column: SourceColumn = None,
    target_column: TargetColumn = None,
    encoding: options.Encoding = None,
    threads: options.Threads = None,
    json: JsonLines = False,
) -> None:
    """Print the log10 probability of each given target, such as a source's own list of them.

    A source of which training saw no letter has no score: nan, or null in JSON.
    """
    loaded = _load(model)
    given = _read_pairs(context, pairs)
    for (source, _), candidate in zip(given, loaded.score_all(given, explain), strict=True):
        print(_format_candidate({"source": source}, candidate, json))


@app.command()
def evaluate(
    context: Context,
    model: Model,
    pairs: PairFiles,
    reverse: Reverse = False,
    format: Format = None,
    source_column: SourceColumn = None,
    target_column: TargetColumn = None,
    encoding: options.Encoding = None,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Accuracy, mean F, MRR and MAP against references, and how well confidence is calibrated."""
    scores = mixgram.evaluate_transliterator(_load(model), _read_pairs(context, pairs))
    print(to_json(scores.figures()) if json else scores)


@app.command("classes")
def show_classes(model: Model, threads: options.Threads = None, json: options.Json = False) -> None:
    """Show each latent class's typical names and units."""
    if not (profiles := _load(model).about.get("profiles")):
        raise InputError(
            f"{model} has no classes. Train with --method best, py-lst, lst or dm-lst."
        )
    if json:
        print(to_json({"classes": profiles}))
        return
    for number, profile in enumerate(profiles, 1):
        print(f"class {number}: {profile['share']:.1%} of the pairs")
        print("  names:", printable(", ".join(map(" ".join, profile["names"]))))
        print("  units:", printable(_format_units(profile["units"])))


def _load(path: str) -> "mixgram.Transliterator":
    from mixgram.models.storage import load_as

    return load_as(mixgram.Transliterator, path)


def _read_pairs(context: Context, paths: list[str], weight_column: str | None = None) -> "Pairs":
    """Read files of pairs with the command's options for their format, columns and direction."""
    reading = inputs.given(context, "format", "encoding", "source_column", "target_column")
    pairs = mixgram.read_pairs(inputs.source(paths), weight_column=weight_column, **reading)
    return pairs.reversed() if context.params["reverse"] else pairs


def _format_units(units: Any) -> str:
    """Write (source piece, target piece) units on one line, each as source/target."""
    return "  ".join(map("/".join, units))


def _format_candidate(first: dict[str, Any], candidate: "Candidate", as_json: bool) -> str:
    """Return a candidate as a line of JSON or TSV that opens with the fields of `first`."""
    text, log10_probability, cut, classes = candidate
    if as_json:
        extras = {"cut": cut, "classes": classes} if cut is not None else {}
        chances = {"log10_probability": log10_probability, "confidence": candidate.confidence}
        return json_line(first | {"candidate": text} | chances | extras)
    cells = [*map(str, first.values()), text, f"{log10_probability:z.4f}"]
    if cut is not None:
        cells += [_format_units(cut), " ".join(f"{share:.3f}" for share in classes or ())]
    return "\t".join(map(printable, cells))
