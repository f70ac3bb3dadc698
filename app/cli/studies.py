"""`mixgram study`: the papers' experiments, and studies of the engines themselves."""

from typing import Annotated, Any

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.runtime import progress
from mixgram.runtime.display import printable, to_json

app = options.command_group("study", "Repeat a paper's experiments on any corpus.")


Records = Annotated[str, Argument(metavar="TRAIN", help="Records with a label.")]
Later = Annotated[str, Argument(metavar="TEST", help="Later records, with the same labels.")]
VocabSize = Annotated[int, Option(metavar="N", help="Keep the N most frequent words.")]


@app.command()
def topic_tracking(
    context: Context,
    text: Records,
    later: Later,
    distant: Annotated[
        str | None, Argument(metavar="DISTANT", help="Text from another domain.")
    ] = None,
    out: options.Folder = "mixgram-study",
    sentences: Annotated[int, Option(metavar="N", help="The length of each stream.")] = 1000,
    vocab_size: VocabSize = 20_000,
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    label_column: options.LabelColumn = None,
    date_column: options.DateColumn = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """How well mixture weights follow text that changes subject."""
    texts = _read_texts(context, out, [text, later, distant])
    _publish(mixgram.study_topic_tracking(*texts, sentences=sentences, seed=seed), out, json)


@app.command()
def adaptation(
    context: Context,
    text: Annotated[str, Argument(metavar="TRAIN", help="Records with a label, a date or both.")],
    later: Later,
    out: options.Folder = "mixgram-study",
    vocab_size: VocabSize = 20_000,
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    label_column: options.LabelColumn = None,
    date_column: options.DateColumn = None,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """What in-genre text, recent text and new words are worth."""
    texts = _read_texts(context, out, [text, later])
    _publish(mixgram.study_adaptation(*texts), out, json)


@app.command()
def phrases(
    context: Context,
    text: options.TrainingText,
    later: Annotated[str, Argument(metavar="TEST", help="Held-out text.")],
    out: options.Folder = "mixgram-study",
    vocab_size: VocabSize = 20_000,
    phrase_min_count: options.PhraseMinCount = 50,
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    format: options.TextFormat = None,
    text_column: options.TextColumn = "text",
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """What fixed phrases are worth, by order and by the vocabulary's size."""
    train, test = _read_texts(context, out, [text, later])
    _publish(mixgram.study_phrases(train, test, min_count=phrase_min_count), out, json)


@app.command()
def commentary(
    games: Annotated[
        str, Argument(metavar="GAMES", help="Baseball games, with a record for each pitch.")
    ],
    out: options.Folder = "mixgram-study",
    innings: Annotated[
        int, Option(metavar="N", help="How many to speak with flite and hear with pocketsphinx.")
    ] = 2,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """How well generated commentary is recognised and structured."""
    _check_folder(out, [games])
    _publish(mixgram.study_commentary(games, innings=innings, keep=out, seed=seed), out, json)


@app.command()
def transliteration(
    data: Annotated[
        list[str],
        Argument(
            metavar="DATA",
            help="Folders with NAME.train.*, NAME.test.* and optionally NAME.dev.* and "
            "NAME.origin.*; or one such set, as FOLDER/NAME.",
        ),
    ],
    out: options.Folder = "mixgram-study",
    encoding: options.Encoding = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Whether latent classes of origin help to transliterate."""
    _check_folder(out, [])
    _publish(mixgram.study_transliteration(data, seed=seed, encoding=encoding), out, json)


@app.command()
def engines(
    data: Annotated[
        list[str],
        Argument(metavar="DATA", help="Text, utterances and pairs: any of them, in any order."),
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
    _check_folder(out, data)
    reading = {"encoding": encoding, "tokenize": tokenize, "text_column": text_column}
    study = mixgram.study_engines(*data, seeds=seeds, tokens=tokens, seed=seed, **reading)
    _publish(study, out, json)


@app.command()
def calibration(
    models: Annotated[
        list[str] | None,
        Argument(
            metavar="MODEL",
            help="topics, hierarchical, interpolation, situations, plsa, dm-lst or adaptation.  "
            "[default: all]",
        ),
    ] = None,
    simulations: Annotated[int, Option(metavar="N", help="How many for each model.")] = 200,
    out: options.Folder = "mixgram-study",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """Whether each sampler draws from the true posterior, by simulation."""
    from mixgram.analysis.studies.calibration import SAMPLERS

    _check_folder(out, [])
    study = mixgram.study_calibration(models or SAMPLERS, simulations=simulations, seed=seed)
    _publish(study, out, json)


def _read_texts(context: Context, folder: str, paths: list[Any]) -> list["mixgram.Corpus"]:
    """Check the results' folder, then read the training text and, in its vocabulary, the others."""
    _check_folder(folder, paths)
    read = inputs.reader(context, *inputs.COLUMNS)
    corpus = read(paths[0], **inputs.given(context, "vocab_size", "tokenize"))
    return [corpus, *(read(path, like=corpus) for path in paths[1:] if path is not None)]


def _check_folder(folder: str, paths: list[Any]) -> None:
    """Refuse a folder where the study could not be saved, or would replace one of `paths`."""
    from mixgram.analysis.reports.pages import check_folder

    check_folder(folder, ["tables"], paths)


def _publish(study: Any, folder: str, as_json: bool) -> None:
    """Save a study's tables and plots in a folder, and print its results."""
    text = (
        to_json(study.figures()) if as_json else "\n".join(map(printable, str(study).split("\n")))
    )
    try:
        page = study.save(folder)
    finally:  # a full disk should not cost the figures too
        print(text)
    progress.note(f"The tables and their plots are in {printable(str(page))}")
