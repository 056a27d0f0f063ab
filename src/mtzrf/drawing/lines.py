"""Lines from GeoJSON (RFC 7946)."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.formats.geojson import Shape, read_shapes


def read_lines(path: Path) -> list[NDArray[np.float64]]:
    """Each line, and each ring of a polygon, as rows of longitude and latitude. Points are passed over."""
    lines = read_shapes(path, _lines)
    if not lines:
        raise InputError(f"{path}: holds no line or polygon; give a GeoJSON file that does")
    if not all(line.shape[1:] == (2,) and (np.abs(line) <= (360, 90.001)).all() for line in lines):
        raise InputError(
            f"{path}: has positions that are not [longitude, latitude] in degrees; export it in WGS 84"
        )
    return lines


def _lines(shape: Shape) -> list[NDArray[np.float64]]:
    return [np.array([point[:2] for point in line], float) for line in shape.parts if line]
