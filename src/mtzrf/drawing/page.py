"""A report as one HTML page that holds all its own pictures, styles and scripts, and tables that a reader can sort.

The templates escape all text, and the page may load nothing from outside.
"""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import jinja2
import pandas as pd

from mtzrf import __version__

_HTML = Path(__file__).with_name("html")
_QUALITY = 75
_LONG_TEXT = 50


class Picture(NamedTuple):
    caption: str
    source: Path
    widest_px: int = 1500


class Encoded(NamedTuple):
    address: str
    width: int
    height: int


def encode(image_file: Path | io.BytesIO, widest_px: int) -> Encoded:
    """A picture as a WebP within an address, at a fraction of its PNG's size."""
    from PIL import Image

    with Image.open(image_file) as original:
        image, packed = original.convert("RGB"), io.BytesIO()
    size = image.size
    image.thumbnail((widest_px, 2 * widest_px), Image.Resampling.HAMMING)
    image.save(packed, "WEBP", quality=_QUALITY, method=1)
    return Encoded(f"data:image/webp;base64,{base64.b64encode(packed.getvalue()).decode()}", *size)


class Cell(NamedTuple):
    """``order`` is the number to sort by, ``error`` follows in small type, and ``link`` is an anchor."""

    text: str
    order: float | None = None
    error: str = ""
    hint: str = ""
    style: str = ""
    link: str = ""


class Table(NamedTuple):
    caption: str
    headings: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


def number_cell(value: float, form: str) -> Cell:
    return Cell("") if pd.isna(value) else Cell(format(value, f"z{form}").replace("-", "−"), float(value))


def table_of(
    caption: str,
    table: pd.DataFrame,
    headings: Mapping[str, Cell] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Table:
    """Any table, without its empty columns. ``headings`` replace columns' names, and ``labels`` cells' text."""
    headings, labels = headings or {}, labels or {}
    table = table.loc[:, (table.notna() & (table != "")).any()]
    names, columns = [], []
    for name, cells in table.items():
        if cells.dtype.kind in "iuf":
            style, digits = "", next(n for n in range(5) if n == 4 or cells.round(n).equals(cells))
            columns.append([number_cell(value, f".{digits}f") for value in cells])
        else:
            style = "long" if cells.astype(str).str.len().max() > _LONG_TEXT else "text"
            columns.append([Cell(labels.get(text, str(text)), style=style) for text in cells])
        names.append(headings.get(name, Cell(name.replace("_", " "), style=style)))
    return Table(caption, names, list(zip(*columns, strict=True)))


@dataclass(frozen=True)
class Frame:
    """What every report begins and ends with. Each kind of report adds its own parts."""

    template: ClassVar[Path]
    title: str
    facts: Mapping[str, int]
    alerts: Sequence[str]
    methods: Mapping[str, str]
    caveats: Sequence[str]
    settings: str
    citations: Sequence[str]


def render_page(page: Frame, images: Mapping[Path, Encoded], stamp: str) -> str:
    """From its template, which extends html/base.html. Pictures not among the images are left out."""
    style, script = ((_HTML / name).read_text("utf-8") for name in ("page.css", "page.js"))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HTML),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(page.template.read_text("utf-8")).render(
        page=page,
        images=images,
        stamp=stamp,
        version=__version__,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
