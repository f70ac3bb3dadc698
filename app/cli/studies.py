"""`mixgram study`: the papers' experiments."""

from typing import Annotated, Any

from typer import Argument, Option, Typer

import mixgram
from mixgram.cli import options
from mixgram.data import progress
from mixgram.data.display import printable, to_json

app = Typer(
    name="study",
    help="Repeat a paper's experiments on any corpus.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def topic_tracking(
    text: Annotated[str, Argument(metavar="TRAIN", help="Records with a label.")],
    later: Annotated[str, Argument(metavar="TEST", help="Later records, with the same labels.")],
    distant: Annotated[
        str | None, Argument(metavar="[DISTANT]", help="Text from another domain.")
    ] = None,
    out: options.Folder = "mixgram-study",
    sentences: Annotated[int, Option(metavar="N", help="The length of each stream.")] = 1000,
    vocab_size: Annotated[
        int, Option(metavar="N", help="Keep the N most frequent words.")
    ] = 20_000,
    tokenize: options.Tokenize = "whitespace",
    encoding: options.Encoding = None,
    text_column: options.TextColumn = "text",
    seed: options.Seed = 0,
    threads: options.Threads = None,
    json: options.Json = False,
) -> None:
    """How well mixture weights follow text that changes subject."""
    from mixgram.analysis.pages import check_folder

    check_folder(out)
    read = options.reader(encoding, text_column)
    corpus = read(text, vocab_size=vocab_size, tokenize=tokenize)
    others = [read(path, like=corpus) for path in (later, distant) if path is not None]
    publish(
        mixgram.study_topic_tracking(corpus, *others, sentences=sentences, seed=seed), out, json
    )


def publish(study: Any, folder: str, as_json: bool) -> None:
    page = study.save(folder)
    print(
        to_json(study.figures()) if as_json else "\n".join(map(printable, str(study).split("\n")))
    )
    progress.note(f"The tables and their plots are in {printable(str(page))}")
