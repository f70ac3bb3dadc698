"""Opening speech input, in which several of Kaldi's or ESPnet's files make up one set of lists."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mixgram.data.formats import speech as formats
from mixgram.data.formats.recognition import Format
from mixgram.data.io.files import PathLike, Paths, TextFile, is_folder, list_files, open_all
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import warn


class SpeechFile(NamedTuple):
    """One file of speech input, with what its surroundings tell about it.

    Attributes:
        file: The open file. For ESPnet's lists it is the table of the best hypotheses.
        format: Its format, if the files beside it show that.
        root: The folder that the user gave, if it is a recogniser's table found in one.
        lower_ranks: ESPnet's tables of the second best hypotheses and so on.
    """

    file: TextFile
    format: Format | None = None
    root: PathLike | None = None
    lower_ranks: tuple[PathLike, ...] = ()

    @property
    def folders(self) -> list[Path]:
        """The file's own folder, and those above it as far as the one that the user gave."""
        if self.file.name == "standard input":
            return []
        parents = list(Path(self.file.name).parents)
        return parents[: 1 + (0 if self.root is None else parents.index(Path(self.root)))]


def is_several(source: PathLike | Paths) -> bool:
    """Return whether a source is a folder or several paths, so that each file is a sequence."""
    roots = _roots(source)
    return len(roots) > 1 or is_folder(roots[0])


def open_speech_files(
    source: PathLike | Paths, encoding: str | None, live: bool
) -> Iterator[SpeechFile]:
    """Open each file of a source in turn, but not the tables that are read along with another."""
    roots = _roots(source)
    tables = [_tables_in(root) for root in roots]
    if not any(tables):
        yield from map(SpeechFile, open_all(source, encoding, live))
        return
    ranks = _ranks_by_job([path for found in tables for path in found])
    read_together = {path.parent for found in tables for path in found}
    for root, found in zip(roots, tables, strict=True):
        if not found and not (Path(root).parent in read_together and formats.is_companion(root)):
            yield from map(SpeechFile, open_all(root, encoding, live))
        for path, format in found.items():
            best, *lower = ranks.get(_job_of(path), [path])
            if path == best:
                folder = root if is_folder(root) else None
                yield SpeechFile(TextFile.open(path, encoding), format, folder, tuple(lower))


def _roots(source: PathLike | Paths) -> list[PathLike]:
    """Return the one or several paths that the user gave, as a list."""
    return list(source) if isinstance(source, Paths) else [source]


def _tables_in(root: PathLike) -> dict[Path, Format | None]:
    """Return Kaldi's or ESPnet's tables of words at or below a path, each with its format
    if known.
    """
    if not is_folder(root):
        path = Path(root)
        if not (formats.is_words_table(path) and path.is_file()):
            return {}
        format = formats.format_by_neighbours(path, path.parent.iterdir())
        return {path: format} if format else {}
    files = list(map(Path, list_files(root)))
    tables: dict[Path, Format | None] = {
        path: format
        for path in filter(formats.is_words_table, files)
        if (format := formats.format_by_neighbours(path, path.parent.iterdir()))
    }
    if any(map(_job_of, tables)):  # ESPnet also gathers the jobs' best hypotheses, further up
        tables = {p: kind for p, kind in tables.items() if kind != formats.ESPNET or _job_of(p)}
    if not tables:
        top = [path for path in files if path.parent == Path(root)]
        tables = {path: None for path in top if formats.is_only_text_of(path, top)}
    others = [str(path) for path in files if path not in tables and not formats.is_companion(path)]
    if tables and others:
        warn(f"{root}: the recogniser's tables are read, and not {abridged(others, 3)}.")
    return tables


def _job_of(path: Path) -> Path | None:
    """Return the folder above `3best_recog/text`, or None for a table that is not an
    ESPnet rank.
    """
    return None if formats.espnet_rank(path) is None else path.absolute().parent.parent


def _ranks_by_job(tables: list[Path]) -> dict[Path | None, list[Path]]:
    """Group ESPnet's tables by the folder of their job, each group in order of rank."""
    ranked = [(rank, path) for path in tables if (rank := formats.espnet_rank(path)) is not None]
    jobs: dict[Path | None, list[Path]] = {}
    for _, path in sorted(ranked):
        jobs.setdefault(_job_of(path), []).append(path)
    return jobs
