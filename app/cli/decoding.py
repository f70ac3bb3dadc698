"""`mixgram decode`."""

import sys
from typing import Annotated

from typer import Argument, Context, Option

import mixgram
from mixgram.cli import inputs, options
from mixgram.runtime.display import json_line, to_json
from mixgram.runtime.errors import InputError


def decode(
    context: Context,
    model: Annotated[
        str, Argument(metavar="MODEL", help="A model file or an ARPA file, or 'none' for no model.")
    ],
    emissions: Annotated[
        list[str],
        Argument(
            metavar="EMISSIONS...",
            help="Frames by labels, as logits or (log) probabilities: .npy or .npz files, "
            "folders of them, or - for stdin.",
        ),
    ],
    labels: Annotated[
        str, Option(metavar="FILE", help="What the columns spell: vocab.json or tokens.txt.")
    ],
    tune: Annotated[
        str | None, Option(metavar="EMISSIONS", help="Other clips, to fit the weights on.")
    ] = None,
    tune_references: Annotated[
        str | None, Option(metavar="FILE", help="What was said in the clips of --tune.")
    ] = None,
    references: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="What was said, a line for each clip: after its id, before (id), or in order.",
        ),
    ] = None,
    beam: Annotated[int, Option(metavar="N", help="How many prefixes to keep.")] = 64,
    nbest: Annotated[
        int | None, Option(metavar="N", help="Add the N best texts, as a list for rescore.")
    ] = None,
    words: Annotated[bool, Option("--words", help="Add each word's times and confidence.")] = False,
    cache: Annotated[
        bool, Option("--cache", help="Also predict from the recording's earlier words.")
    ] = False,
    hotwords: Annotated[
        str | None, Option(metavar="FILE", help="Words and phrases to favour, one a line.")
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="NAME=X,..",
            help="Any of lm, words, unknown_words, spelling and hotwords, as a run printed them.",
        ),
    ] = None,
    blank: Annotated[
        str | None,
        Option(
            metavar="LABEL",
            help="The blank's label or column.  [default: <pad>, <blk>, <blank> or empty]",
        ),
    ] = None,
    margin: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Drop prefixes this far below the best score; inf for none.  "
            "[default: grows with --beam]",
        ),
    ] = None,
    frame_seconds: Annotated[
        float, Option(metavar="X", help="The length of a frame, for --words.")
    ] = 0.02,
    encoding: options.Encoding = None,
    threads: options.Threads = None,
    json: Annotated[
        bool, Option("--json", help="Print one JSON object, with the figures and the texts.")
    ] = False,
) -> None:
    """Turn a CTC speech model's emissions into text.

    Prints a JSON line for each clip, in order. An id up to its last - or _ names the recording,
    which topic weights and caches follow. The weights, and the errors if there are references, go
    to standard error.
    """
    if (tune is None) != (tune_references is None):
        raise InputError("--tune and --tune-references go together. Give both, or neither.")
    decoder = mixgram.Decoder(
        None if model == "none" else inputs.language_model(model, encoding),
        labels,
        weights=None if weights is None else inputs.named_weights(weights),
        **inputs.given(context, "beam", "nbest", "cache", "hotwords", "blank", "margin"),
        frame_seconds=frame_seconds,
        encoding=encoding,
    )
    if tune is not None and tune_references is not None:
        decoder = decoder.tuned(tune, tune_references)
    result = decoder.decode_all(emissions, references)
    rows = [each.to_dict(nbest=nbest is not None, words=words) for each in result.transcriptions]
    if json:
        print(to_json(result.figures() | {"transcriptions": rows}))
    else:
        print("\n".join(map(json_line, rows)), flush=True)
        print(result, file=sys.stderr)
