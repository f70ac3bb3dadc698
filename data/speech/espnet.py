"""N-best lists as ESPnet writes them: a folder for each rank, with tables `text` and `score`."""

import re
from collections.abc import Iterable
from pathlib import Path

from mixgram.data.io.files import TextFile
from mixgram.data.speech.hypotheses import Hypothesis, NBestList, parse_score
from mixgram.data.speech.keyed import check_same_keys, find_table, read_table, recording_of
from mixgram.runtime.errors import InputError

_TENSOR = re.compile(r"tensor\(\[?([^,\])]*).*\)")  # as in tensor(-3.5, device='cuda:0')


def read_espnet(ranks: Iterable[TextFile], encoding: str | None) -> list[NBestList]:
    """Read the lists of one ESPnet job. `ranks` are its `text` tables, from the best to
    the worst.
    """
    found: dict[str, tuple[str, list[Hypothesis]]] = {}
    for file in ranks:
        if (path := find_table(Path(file.name).parent, ["score"])) is None:
            raise InputError(f"{file.name} has no table 'score' beside it. Copy ESPnet's there.")
        words, scores = read_table(file), read_table(TextFile.open(path, encoding))
        check_same_keys(words, scores, path)
        for name, (text, place) in words.items():
            written, score_place = scores[name]
            score = parse_score(_TENSOR.sub(r"\1", written), score_place)
            found.setdefault(name, (place, []))[1].append(Hypothesis(text, score))
    return [
        NBestList(name, recording_of(name), tuple(hypotheses), None, place)
        for name, (place, hypotheses) in found.items()
    ]
