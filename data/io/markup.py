"""XML as a tree whose elements know their lines. No entity is expanded and nothing is fetched."""

from typing import Any, NamedTuple
from xml.parsers import expat

from mixgram.data.io.files import MAX_NESTING, TextFile
from mixgram.runtime.errors import InputError


class Element(NamedTuple):
    """An XML element.

    Attributes:
        tag: Its name.
        attributes: Their values by name.
        text: Its own characters, without those of its children.
        children: The elements directly inside it.
        place: The file and line at which it opens.
    """

    tag: str
    attributes: dict[str, str]
    text: str
    children: list["Element"]
    place: str

    def all(self, tag: str) -> list["Element"]:
        """Return the children with this tag, in any case."""
        return [child for child in self.children if child.tag.lower() == tag.lower()]

    def get(self, name: str) -> str | None:
        """Return the value of the attribute with this name, in any case, or None."""
        return next((v for n, v in self.attributes.items() if n.lower() == name.lower()), None)


def read_xml(file: TextFile) -> Element:
    """Parse a file and return its root element. Entities and very deep nesting are refused."""
    parser = expat.ParserCreate("utf-8")  # whatever it declares, the file is now that
    unclosed: list[tuple[Element, list[str]]] = [(Element("", {}, "", [], file.name), [])]
    blank_lines = 0

    def place() -> str:
        return f"{file.name}, line {blank_lines + parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(unclosed) > MAX_NESTING:
            raise InputError(
                f"{place()}: the XML is nested too deeply, past {MAX_NESTING} levels. Flatten it."
            )
        unclosed.append((Element(tag, attributes, "", [], place()), []))

    def end(_: str) -> None:
        element, characters = unclosed.pop()
        unclosed[-1][0].children.append(element._replace(text="".join(characters)))

    def refuse_entities(*_: Any) -> None:
        raise InputError(
            f"{place()}: the XML defines or uses entities, which are never expanded. "
            "Write the text out in full, and remove the DOCTYPE."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda characters: unclosed[-1][1].append(characters)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entities
    parser.specified_attributes = True  # a DOCTYPE's default values could multiply like entities
    text = file.text()
    document = text.lstrip()  # a declaration must come first
    blank_lines = text.count("\n", 0, len(text) - len(document))
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{place()}: not valid XML ({expat.ErrorString(error.code)}). "
            "Close every element, and write & as &amp; and < as &lt;."
        ) from None
    return unclosed[0][0].children[0]
