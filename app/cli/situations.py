"""The `mixgram situations` commands: train, decode, evaluate, score and pairs."""

from typing import Annotated, Any

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.cli.output import check_model_output, print_figures
from mixgram.runtime.display import aligned, json_line, to_json
from mixgram.runtime.errors import InputError, warn

app = options.command_group(
    "situations", "Find the state of a game or a conversation at each utterance."
)

_ROLES = "text", "sequence", "speaker", "situation"
_FORMS = "JSON Lines, CSV, TSV or Excel files (compressed or not), folders, or - for stdin"
Model = Annotated[str, Argument(metavar="MODEL", help="A model from `situations train`.")]
Data = Annotated[
    list[str],
    Argument(
        metavar="DATA...",
        help=f"Records with `text` or with `hypotheses`: {_FORMS}. "
        "Or N-best lists as `rescore` reads them, or plain text with an utterance a line.",
    ),
]
SequenceColumn = Annotated[
    str | None,
    Option(metavar="NAME", help="The field that names the game or talk.  [default: sequence]"),
]
SpeakerColumn = Annotated[
    str | None, Option(metavar="NAME", help="The field that names who spoke.  [default: speaker]")
]
SituationColumn = Annotated[
    str | None, Option(metavar="NAME", help="The field with the label.  [default: situation]")
]
Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Of DATA: text, keyed, table, json, julius, julius-module, kaldi or espnet.  "
        "[default: recognised]",
    ),
]
Live = Annotated[
    bool, Option("--live", help="Answer an utterance at a time, from only those so far.")
]
Plot = Annotated[
    str | None, Option(metavar="FILE", help="Also draw a sequence's timeline: .svg, .png or .pdf.")
]
Plotted = Annotated[
    str | None, Option(metavar="NAME", help="The sequence to draw.  [default: the first]")
]


@app.command()
def train(
    context: Context,
    data: Annotated[
        list[str],
        Argument(
            metavar="DATA...",
            help=f"Records with `text`, and perhaps `sequence`, `speaker`, `situation`: {_FORMS}.",
        ),
    ],
    output: options.Output,
    dev: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Labelled records to tune on. Lists with references also tune the rescoring.  "
            "[default: the last sequences of DATA]",
        ),
    ] = None,
    dev_references: Annotated[
        str | None,
        Option(metavar="FILE", help=f"For a recogniser's lists as --dev: {options.REFERENCES}"),
    ] = None,
    rules: Annotated[
        str | None,
        Option(
            metavar="baseball|cricket|FILE",
            help="The allowed moves, as in the manual's page on situations.  "
            "[default: any label, any order]",
        ),
    ] = None,
    states: Annotated[
        int | None, Option(metavar="N", help="Find N situations.  [default: one for each label]")
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="best|hmm",
            help="hmm is the n-gram HMM alone. best stacks it with classifiers of the words.",
        ),
    ] = "best",
    engine: Annotated[
        str | None, Option(metavar="E", help="Fits the HMM: em, vb, svi or mcmc.  [default: vb]")
    ] = None,
    recipe: options.Recipe = "default",
    order: options.Order = 3,
    topics: Annotated[
        int, Option(metavar="Z", help="PLSA's topics, for rescoring lists. 0 for no topic HMM.")
    ] = 16,
    topic_states: Annotated[int, Option(metavar="K", help="The states of each topic HMM.")] = 3,
    vocab_size: options.VocabSize = None,
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    sequence_column: SequenceColumn = None,
    speaker_column: SpeakerColumn = None,
    situation_column: SituationColumn = None,
    format: Format = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Learn situations from utterances, of which all, some or none are labelled."""
    from mixgram.models.rules.reading import read_rules

    check_model_output(output, *data, dev, dev_references, rules)
    if dev_references is not None and dev is None:
        raise InputError("--dev-references goes with --dev. Add the lists that it is for.")
    utterances = _read(context, data, format)
    model = mixgram.train_situations(
        utterances,
        dev=None if dev is None else _read(context, [dev], None, dev_references),
        rules=None if rules is None else read_rules(rules, encoding),
        states=states,
        method=method,
        engine=engine,
        recipe=recipe,
        order=order,
        topics=topics,
        topic_states=topic_states,
        tokenize=tokenize,
        vocab_size=vocab_size,
        seed=seed,
    )
    model.save(output)
    figures = {"model": output, "utterances": len(utterances), "vocabulary": len(model.vocabulary)}
    reported = "rules", "states", "recipe", "method", "engine", "stop", "tuned_on_lists"
    print_figures(figures | {name: model.about.get(name) for name in reported}, json)


@app.command()
def decode(
    context: Context,
    model: Model,
    data: Data,
    live: Live = False,
    given: Annotated[
        bool, Option("--given", help="Take the rows' situations, whole or in part, as known.")
    ] = False,
    top: Annotated[
        int, Option(metavar="N", help="Add the N likeliest situations, with their probabilities.")
    ] = 0,
    plot: Plot = None,
    sequence: Plotted = None,
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    sequence_column: SequenceColumn = None,
    speaker_column: SpeakerColumn = None,
    situation_column: SituationColumn = None,
    format: Format = None,
    threads: options.Threads = None,
) -> None:
    """Print a JSON line for each utterance, in order, with its situation and probability."""
    if situation_column is not None and not given and plot is None:
        warn("Without --given, situations are ignored. Add it, or leave out --situation-column.")
    loaded, decoded = _load(model, plot, sequence), []
    if live and not plot:
        utterances = _stream(context, data, format)
    else:
        utterances = _having_sequence(_read(context, data, format), sequence)
    for answer in (loaded.follow if live else loaded.decode)(utterances, top=top, given=given):
        print(json_line(answer.record()), flush=live)
        decoded += [answer] if plot else []
    _plot(loaded, utterances, plot, sequence, decoded)


@app.command()
def evaluate(
    context: Context,
    model: Model,
    data: Data,
    live: Live = False,
    references: options.References = None,
    keywords: Annotated[
        str | None,
        Option(metavar="A,B C,..", help="Words or phrases for keyword F.  [default: the rules']"),
    ] = None,
    plot: Plot = None,
    sequence: Plotted = None,
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    sequence_column: SequenceColumn = None,
    speaker_column: SpeakerColumn = None,
    situation_column: SituationColumn = None,
    format: Format = None,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Decode, and compare with the records' `situation` and `reference`."""
    loaded = _load(model, plot, sequence)
    utterances = _having_sequence(_read(context, data, format, references), sequence)
    phrases = None if keywords is None else keywords.split(",")
    result = mixgram.evaluate_situations(loaded, utterances, live=live, keywords=phrases)
    print(to_json(result.figures()) if json else result)
    _plot(loaded, utterances, plot, sequence, result.decoded)


@app.command()
def score(
    context: Context,
    model: Model,
    data: Data,
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    sequence_column: SequenceColumn = None,
    speaker_column: SpeakerColumn = None,
    format: Format = None,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """The log likelihood of each sequence under the HMM.

    It is the natural log of the probability of the sequence's words, summed over every path of
    situations. Labels are ignored.
    """
    loaded = _load(model, None, None)
    logs = loaded.log_likelihoods(_read(context, data, format))
    total = sum(logs.values())
    if json:
        each = [{"sequence": name, "log_likelihood": value} for name, value in logs.items()]
        print(to_json({"log_likelihood": total, "sequences": each}))
        return
    rows = [[name or "all", f"{value:.3f}"] for name, value in logs.items()]
    rows += [["all", f"{total:.3f}"]] if len(rows) > 1 else []
    print(aligned([["sequence", "log likelihood"], *rows], "<>"))


@app.command()
def pairs(
    model: Model,
    top: Annotated[int, Option(metavar="N", help="How many pairs for each.")] = 5,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """The word pairs that most signal each change of situation.

    The words of a pair are at most four apart. <s> and </s> are the utterance's start and end.
    """
    signals = _load(model, None, None).signals(top)
    if json:
        print(
            to_json({name: [pair._asdict() for pair in found] for name, found in signals.items()})
        )
        return
    rows = [
        ["" if rank else name, f"{first} ... {second}", f"{probability:.2f}", f"{times:,}"]
        for name, found in signals.items()
        for rank, (first, second, probability, times) in enumerate(found)
    ]
    print(aligned([["event", "pair", "P(event | pair)", "times"], *rows], "<<>>"))


def _read(
    context: Context, paths: list[str], format: str | None, references: str | None = None
) -> Any:
    """Read all the utterances in these files, with the command's encoding and column names."""
    columns = (f"{role}_column" for role in _ROLES)
    reading = inputs.given(context, "encoding", *columns)
    return mixgram.read_utterances(
        inputs.source(paths), references=references, format=format, **reading
    )


def _stream(context: Context, paths: list[str], format: str | None) -> Any:
    """Return an iterator that gives each utterance of these files as soon as it arrives."""
    from mixgram.data.speech.reading import stream_utterances

    given = context.params
    columns = {role: given[f"{role}_column"] for role in _ROLES}
    return stream_utterances(inputs.source(paths), given["encoding"], columns, format, live=True)


def _load(path: str, plot: str | None, sequence: str | None) -> Any:
    """Load a situation model, having first checked the options --plot and --sequence."""
    from mixgram.analysis.reports.timeline import check_plot_path
    from mixgram.models.situations.predictor import SituationModel
    from mixgram.models.storage import load_as

    if plot is not None:
        check_plot_path(plot)
    elif sequence is not None:
        raise InputError("--sequence chooses what --plot draws. Add --plot FILE, or leave it out.")
    return load_as(SituationModel, path)


def _having_sequence(utterances: Any, sequence: str | None) -> Any:
    """Return the utterances, having checked before any work that the sequence to plot is there."""
    from mixgram.analysis.reports.timeline import find_sequence

    find_sequence(utterances, sequence)
    return utterances


def _plot(model: Any, data: Any, path: str | None, sequence: str | None, decoded: Any) -> None:
    """Draw a sequence's timeline to `path`, unless that is None."""
    from mixgram.analysis.reports.timeline import plot_timeline

    if path is not None:
        plot_timeline(model, data, path, sequence=sequence, decoded=decoded)
