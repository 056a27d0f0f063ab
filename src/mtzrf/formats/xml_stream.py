"""Go through an XML file of any size, one part at a time."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

import numpy as np

from mtzrf.formats.files import File
from mtzrf.formats.table_times import parse_times

# The responses of every station at a large data centre come to a few GB.
MAX_XML_BYTES = 10_000_000_000

_CHUNK_CHARACTERS = 1 << 16


class Node(NamedTuple):
    """An element, and the "{namespace}" in which its children are sought. What is absent is "" or None."""

    element: Element
    space: str

    def attribute(self, name: str) -> str:
        return self.element.get(name, "").strip()

    def children(self, name: str) -> list["Node"]:
        return [Node(child, self.space) for child in self.element.findall(self.space + name)]

    def text(self, *path: str) -> str:
        # A search by one tag runs in C, and one by a path in Python.
        found: Element | None = self.element
        for name in path:
            found = None if found is None else found.find(self.space + name)
        return "" if found is None else (found.text or "").strip()

    def number(self, *path: str) -> float | None:
        """`ValueError` for text that is no number. XML's own NaN and INF say that it is not known."""
        if not (text := self.text(*path)):
            return None
        try:
            value = float(text)
        except ValueError:
            raise ValueError(f"{'/'.join(path)} is {text[:30]!r}, not a number") from None
        return value if math.isfinite(value) else None


def time_s(text: str) -> float | None:
    """POSIX seconds; None if there is no text, and `ValueError` if it is no time."""
    if not text:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:  # perhaps a leap second
        [value], _ = parse_times([text])
        if np.isnat(value):
            raise ValueError(f"{text[:30]!r} is not a time") from None
        return int(value.astype(np.int64)) / 1e6
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def root_name(file: File) -> str:
    """The name of the outermost element, in small letters; "" if the file is not XML."""
    parser: Any = XMLPullParser(["start"])
    parser.feed(file.start.lstrip())
    try:
        return next((root.tag.rpartition("}")[2].lower() for _, root in parser.read_events()), "")
    except ParseError:
        return ""


def elements(file: File, *names: str) -> Iterator[tuple[str, Node]]:
    """Each element that has one of these names, as it ends. It is emptied afterwards.

    A file that breaks off is refused: what it lacks cannot be counted.
    """
    if "<!ENTITY" in file.start:
        raise file.error("is XML that defines entities, which no catalog or inventory does; export it again")
    parser: Any = XMLPullParser(["end"])
    wanted: dict[str, str] = {}
    size = 0
    with file.opened_as_text(MAX_XML_BYTES) as text:
        try:
            # XML allows nothing before its declaration, but a pasted file often has a blank line there.
            chunk = text.read(_CHUNK_CHARACTERS).lstrip()
            while chunk:
                if (size := size + len(chunk)) > MAX_XML_BYTES:
                    raise file.too_large(MAX_XML_BYTES)
                parser.feed(chunk)
                for _, element in parser.read_events():
                    if (name := wanted.get(element.tag)) is None:
                        name = element.tag.rpartition("}")[2]
                        name = wanted[element.tag] = name if name in names else ""
                    if name:
                        yield name, Node(element, element.tag.removesuffix(name))
                        element.clear()
                chunk = text.read(_CHUNK_CHARACTERS)
            parser.close()
        except ParseError as error:
            raise file.error("truncated or damaged", f"{error}; get it again") from None
