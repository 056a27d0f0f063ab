"""Go through an XML file of any size one part at a time, or through the ObsPy objects that stand for one."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from operator import attrgetter
from typing import Any
from xml.etree.ElementTree import ParseError, XMLPullParser

import numpy as np

from mtzrf.formats.files import File
from mtzrf.formats.table_cells import parse_times

# The responses of every station at a large data centre come to a few GB.
MAX_XML_BYTES = 10_000_000_000

_CHUNK_CHARACTERS = 1 << 16
# ObsPy names an attribute as the schema does, in snake case, but for these and for levels that it leaves out.
_LEFT_OUT = re.compile(
    r"^(poles_zeros|coefficients|fir|response_list|polynomial)\.|\.name$|(?<!sensitivity)\.value$"
)
_RENAMED = {
    "public_id": "resource_id", "depth.uncertainty": "depth_errors.uncertainty", "stage": "response_stages",
    "stage_gain.frequency": "stage_gain_frequency", "imaginary": "imag",
    **{name: f"{name}s" for name in ("origin", "magnitude", "pick", "arrival", "channel", "zero", "pole")},
}  # fmt: skip


class Node:
    """An element. A path names its children in turn, or at last an "@attribute". What is absent is "" or None."""

    def __init__(self, element: Any, namespace: str = "") -> None:
        self._element, self._namespace = element, namespace

    def children(self, *path: str) -> list["Node"]:
        found = [self._element]
        for name in path:
            found = [child for parent in found for child in parent.findall(self._namespace + name)]
        return [Node(child, self._namespace) for child in found]

    def text(self, *path: str) -> str:
        found = self._element
        # A search by one tag runs in C, and one by a path in Python.
        for name in path:
            if name[0] == "@":
                return found.get(name[1:], "").strip()
            if (found := found.find(self._namespace + name)) is None:
                return ""
        return (found.text or "").strip()

    def number(self, *path: str) -> float | None:
        """`ValueError` for text that is no number. XML's own NaN and INF say that it is not known."""
        try:
            value = float((text := self.text(*path)) or "nan")
        except ValueError:
            raise ValueError(f"{'/'.join(path)} is {text[:30]!r}, not a number") from None
        return value if math.isfinite(value) else None

    def time_s(self, *path: str) -> float | None:
        """POSIX seconds. `ValueError` for text that is no time."""
        if not (text := self.text(*path)):
            return None
        try:
            time = datetime.fromisoformat(text)
            return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        except ValueError:  # perhaps a leap second
            [value], _ = parse_times([text])
        if np.isnat(value):
            raise ValueError(f"{text[:30]!r} is not a time")
        return int(value.astype(np.int64)) / 1e6


class ObjectNode(Node):
    """One of ObsPy's objects, seen as the element that it would write."""

    def children(self, *path: str) -> list[Node]:
        value = self._value(path)
        return [ObjectNode(one) for one in (value if isinstance(value, list) else [value]) if one is not None]

    def text(self, *path: str) -> str:
        value = self._value(path)
        with suppress(AttributeError, ValueError):  # it is no id, or one that cannot be made into a URI
            return value.get_quakeml_uri_str()
        return "" if value is None else str(value).strip()

    def number(self, *path: str) -> float | None:
        return None if (value := self._value(path)) is None or not math.isfinite(value) else float(value)

    def time_s(self, *path: str) -> float | None:
        return getattr(self._value(path), "timestamp", None)

    def _value(self, path: tuple[str, ...]) -> Any:
        with suppress(AttributeError):
            return _getter(type(self._element).__name__, path)(self._element)
        return None


@cache
def _getter(kind: str, path: tuple[str, ...]) -> Callable[[Any], Any]:
    snake = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", ".".join(path).replace("@", "")).lower()
    name = f"{kind.lower()}_type" if snake == "type" else _LEFT_OUT.sub("", snake)
    return attrgetter(_RENAMED.get(name, name))


def root_name(file: File) -> str:
    """The name of the outermost element, in small letters; "" if the file is not XML."""
    if file.objects is not None:
        return "fdsnstationxml" if hasattr(file.objects, "networks") else "quakeml"
    parser: Any = XMLPullParser(["start"])
    parser.feed(file.start.lstrip())
    try:
        return next((root.tag.rpartition("}")[2].lower() for _, root in parser.read_events()), "")
    except ParseError:
        return ""


def elements(file: File, outer: str, inner: str = "") -> Iterator[tuple[str, Node]]:
    """Each element that has one of these names, as it ends. It is emptied afterwards.

    A file that breaks off is refused: what it lacks cannot be counted.
    """
    if file.objects is not None:
        for one in file.objects:
            yield from ((inner, ObjectNode(part)) for part in (one if inner else ()))
            yield outer, ObjectNode(one)
        return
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
                        name = wanted[element.tag] = name if name in (outer, inner) else ""
                    if name:
                        yield name, Node(element, element.tag.removesuffix(name))
                        element.clear()
                chunk = text.read(_CHUNK_CHARACTERS)
            parser.close()
        except ParseError as error:
            raise file.error("truncated or damaged", f"{error}; get it again") from None
