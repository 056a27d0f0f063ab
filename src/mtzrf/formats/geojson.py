"""The lines and polygons of a GeoJSON file (RFC 7946)."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mtzrf.errors import InputError
from mtzrf.workflow.text import read_text

MAX_GEOJSON_BYTES = 100_000_000  # held whole, at some ten times its size

Item = TypeVar("Item")


class Shape(NamedTuple):
    """A polygon's rings, or lines, as unchecked lists of positions; and their feature, counted from 1."""

    parts: list[Any]
    is_polygon: bool
    feature: dict[str, Any]
    number: int


def read_shapes(path: str | Path, convert: Callable[[Shape], list[Item]]) -> list[Item]:
    """All that ``convert`` makes of the shapes, in order. What it stumbles on is blamed on the file."""
    text = read_text(path, MAX_GEOJSON_BYTES, "simplify its lines and polygons")
    try:
        document = json.loads(text)
        features = document if isinstance(document, list) else document.get("features", [document])
        return [
            item
            for number, feature in enumerate(features, 1)
            for parts, is_polygon in _parts(feature.get("geometry", feature))
            if parts
            for item in convert(Shape(parts, is_polygon, feature, number))
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: line {error.lineno} is not JSON ({error.msg}); save it as GeoJSON"
        ) from None
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(f"{path}: is not laid out as GeoJSON; export it again as GeoJSON") from None


def _parts(geometry: Any) -> Iterator[tuple[Any, bool]]:
    match geometry["type"].strip().lower() if geometry else None:
        case "geometrycollection":
            for member in geometry["geometries"]:
                yield from _parts(member)
        case "linestring":
            yield [geometry["coordinates"]], False
        case "multilinestring":
            yield geometry["coordinates"], False
        case "polygon":
            yield geometry["coordinates"], True
        case "multipolygon":
            for rings in geometry["coordinates"]:
                yield rings, True
        case None | "point" | "multipoint" | "feature":
            pass
        case kind:
            raise ValueError(kind)
