"""XML as a small tree with line numbers. No entity is ever declared, fetched or expanded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import check_limit, refusal
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology.graph import refuse_many


@dataclass(slots=True)
class Element:
    """An element, with no namespace prefix in its tag."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list[Element] = field(default_factory=list)
    by_tag: dict[str, list[Element]] | None = None
    """The root's index of the whole tree, which readers search many times."""

    def find_all(self, tag: str) -> Iterator[Element]:
        """The elements with this tag at any depth below, in the file's order."""
        return self._walk(tag) if self.by_tag is None else iter(self.by_tag.get(tag, ()))

    def _walk(self, tag: str) -> Iterator[Element]:
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.children:
                yield from child._walk(tag)

    def text_of(self, tag: str) -> str | None:
        """The text of the first element with this tag."""
        return next((each.text for each in self.find_all(tag)), None)


def parse_xml(text: Text) -> Element:
    """The root element."""
    check_limit(text.path, "values", 2 * text.content.count("<") + text.content.count("="), limits.VALUES)
    refuse_many(text, r"<node[\s>]", r"<(?:edge|link)[\s>]")
    content = text.content.lstrip()
    builder = _Builder(text, skipped_lines=text.content.count("\n", 0, len(text.content) - len(content)))
    try:
        builder.parser.Parse(content, True)
    except expat.ExpatError as error:
        fix = "check that the file is whole, and that & and < in text are written &amp; and &lt;"
        message = f"not valid XML: {expat.ErrorString(error.code)}; {fix}"
        raise refusal(text.path, message, error.lineno + builder.skipped_lines) from None
    root = builder.open[0].children[0]
    del builder.by_tag[root.tag][0]
    root.by_tag = builder.by_tag
    return root


class _Builder:
    def __init__(self, text: Text, skipped_lines: int) -> None:
        self.path = text.path
        self.skipped_lines = skipped_lines
        self.open = [Element("", {}, 0)]
        self.by_tag: dict[str, list[Element]] = defaultdict(list)
        self.pieces: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.pieces.append
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.SkippedEntityHandler = self.entity

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        check_limit(self.path, "levels of nesting", len(self.open), limits.NESTING, self.line)
        element = Element(tag.rpartition(":")[2], attributes, self.line)
        self.open[-1].children.append(element)
        self.by_tag[element.tag].append(element)
        self.open.append(element)
        self.pieces.clear()

    def end(self, tag: str) -> None:
        self.open.pop().text = "".join(self.pieces).strip()
        self.pieces.clear()

    def doctype(self, name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            raise refusal(
                self.path, "XML entities and declarations are not read; remove the DOCTYPE", self.line
            )

    def entity(self, name: str, is_parameter: bool) -> None:
        raise refusal(self.path, "XML entities are not read; write the text out", self.line)
