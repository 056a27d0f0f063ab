"""What lies under the symbols of a map: grids, and lines from GeoJSON (RFC 7946)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mtzrf.drawing.grids import Grid, read_grids
from mtzrf.drawing.settings import MapSettings
from mtzrf.errors import InputError
from mtzrf.formats.columns import key
from mtzrf.formats.geojson import Shape, read_shapes


@dataclass(frozen=True)
class Layers:
    """The background grids and the lines that the settings name."""

    grids: tuple[Grid, ...] = ()
    lines: tuple[NDArray[np.float64], ...] = ()

    @classmethod
    def read(cls, settings: MapSettings) -> Self:
        grids = read_grids(Path(settings.background)) if settings.background else []
        if grids and (wanted := settings.background_column):
            names = ", ".join(grid.name for grid in grids)
            if not (grids := [grid for grid in grids if key(grid.name) == key(wanted)]):
                raise InputError(f"{settings.background}: has no {wanted!r}; choose one of {names}")
        return cls(tuple(grids), tuple(line for path in settings.lines for line in read_lines(Path(path))))

    def under(self, column: str) -> Grid | None:
        """The only grid, or else the one that has the column's name."""
        return next(
            (grid for grid in self.grids if len(self.grids) == 1 or key(grid.name) == key(column)), None
        )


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
