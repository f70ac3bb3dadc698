"""The XML of the NEWS transliteration shared tasks."""

import re
from collections.abc import Iterable, Iterator, Sequence

from mixgram.data.io.files import PathLike, TextFile
from mixgram.data.io.markup import Element, read_xml
from mixgram.data.io.writing import writing_text
from mixgram.runtime.errors import InputError, quoted

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_RUN = {"GroupID": "mixgram", "RunID": "1", "RunType": "Standard"}


def read_names(file: TextFile) -> Iterator[tuple[str, list[str], str]]:
    """Yield the source, the targets in order of their IDs, and the place of each Name in
    NEWS XML.
    """
    root = read_xml(file)
    if not (names := root.all("Name")):
        raise InputError(
            f"{root.place}: {quoted(root.tag)} holds no Name elements, so this is not NEWS XML. "
            "Give a NEWS corpus, or a table of two columns."
        )
    for name in names:
        if len(sources := name.all("SourceName")) != 1:
            raise InputError(f"{name.place}: a Name has {len(sources)} SourceNames. Give it one.")
        targets = sorted(name.all("TargetName"), key=_rank)
        yield _text(sources[0]), list(map(_text, targets)), name.place


def write_results(path: PathLike, results: Iterable[tuple[str, Sequence[str]]]) -> None:
    """Write sources with their ranked candidates as NEWS XML, which has no place for one
    with none.
    """
    from xml.etree import ElementTree

    root = ElementTree.Element("TransliterationTaskResults", _RUN)
    for source, targets in results:
        if not targets:
            continue
        if _NOT_XML.search("".join([source, *targets])):
            raise InputError(f"{quoted(source)}: XML cannot hold a control character. Remove it.")
        name = ElementTree.SubElement(root, "Name", ID=str(len(root) + 1))
        ElementTree.SubElement(name, "SourceName").text = source
        for rank, target in enumerate(targets, 1):
            ElementTree.SubElement(name, "TargetName", ID=str(rank)).text = target
    ElementTree.indent(root)
    with writing_text(path) as file:
        print('<?xml version="1.0" encoding="UTF-8"?>', file=file)
        print(ElementTree.tostring(root, "unicode"), file=file)


def _text(element: Element) -> str:
    """Return an element's text without quotes around it, as the task's own scorer reads it."""
    return element.text.strip().strip('" ')


def _rank(target: Element) -> int:
    """Return a TargetName's ID as a number, or 0 if it has none."""
    try:
        return int(target.get("ID") or 0)
    except ValueError:
        raise InputError(f"{target.place}: a TargetName's ID must be a whole number.") from None
