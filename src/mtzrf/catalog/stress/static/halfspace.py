"""Displacement and strain from rectangles of slip, by cutde's triangles (Nikkhoo and Walter, 2015).

cutde gives NaN on the side of a triangle and nonsense beside it, even where two triangles cancel there. So each
rectangle is cut, for each point, along lines that keep clear of it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from cutde import geometry, halfspace
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from mtzrf.catalog.planes import as_matrix
from mtzrf.catalog.stress.static.model import centres_km, patch_axes
from mtzrf.catalog.tables import Flags, Floats

# cutde's surface term loses its digits as the fourth power of a side's angle from the vertical, unless that is 0.
_STEEPEST_DEG = 89.9
# Shares of a rectangle's shorter side.
_CLEAR_OF_CUT, _ON_EDGE, _NEAR_EDGE, _ON_PLANE = 1e-2, 1e-3, 0.25, 1e-6
# Along strike and down dip from the centre, in lengths and widths: the corners, then the middle of the top.
_NODES = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [0.0, -0.5]])
# Triangles of those nodes: along either diagonal, or clear of the centre.
_CUTS = ([[0, 2, 1], [0, 3, 2]], [[0, 3, 1], [1, 3, 2]], [[0, 3, 4], [4, 3, 2], [4, 2, 1]])


class Deformation(NamedTuple):
    """In east, north and up. Both fields are NaN on an edge, and the displacement on a fault is the hanging wall's."""

    displacement_m: Floats
    strain: Floats
    distance_km: Floats
    on_edge: Flags
    near_edge: Flags
    on_fault: Flags


def deform(patches: pd.DataFrame, poisson: float, points_km: Floats) -> Deformation:
    """At points given as east, north and up, none of them above the surface."""
    patches = patches.assign(dip_deg=patches["dip_deg"].mask(patches["dip_deg"] > _STEEPEST_DEG, 90.0))
    count, rake = len(points_km), np.radians(patches["rake_deg"].to_numpy())
    slip, opening = patches["slip_m"].to_numpy(), patches["opening_m"].to_numpy()
    offsets_m = np.column_stack([slip * np.cos(rake), -slip * np.sin(rake), opening])
    sizes_km = patches[["length_km", "width_km"]].to_numpy()
    fields, distance_km, edge_share = np.zeros((count, 9)), np.full(count, np.inf), np.full(count, np.inf)
    on_fault = np.zeros(count, bool)
    rectangles = zip(centres_km(patches), patch_axes(patches), sizes_km, offsets_m, strict=True)
    with threadpool_limits(1, "openmp"):
        for centre, axes, size, offset in rectangles:
            if not offset.any():
                continue
            local, side = (points_km - centre) @ axes.T, size.min()
            beyond = np.abs(local[:, :2]) - size / 2
            outside, inside = np.hypot(*np.maximum(beyond, 0).T), np.minimum(beyond.max(axis=1), 0)
            to_edge = np.hypot(outside - inside, local[:, 2]) / side
            distance_km = np.minimum(distance_km, np.hypot(outside, local[:, 2]))
            edge_share = np.minimum(edge_share, to_edge)
            lying = (outside == 0) & (np.abs(local[:, 2]) < _ON_PLANE * side)
            on_fault |= lying
            lifted = points_km + np.outer(np.where(lying, _ON_PLANE * side - local[:, 2], 0), axes[2])
            nodes = centre + (_NODES * size) @ axes[:2]
            nodes[:, 2] = np.minimum(nodes[:, 2], 0)
            choice = np.where(to_edge < _ON_EDGE, -1, _clear_cut(local, size))
            for n, cut in enumerate(_CUTS):
                if (chosen := choice == n).any():
                    fields[chosen] += _triangles(lifted[chosen], nodes[cut], offset @ axes, poisson)
    on_edge = (edge_share < _ON_EDGE) | ~np.isfinite(fields).all(axis=1)
    fields[on_edge] = np.nan
    strain = as_matrix(fields[:, 3:]) / 1000  # cutde's six components are in the same order
    return Deformation(fields[:, :3], strain, distance_km, on_edge, edge_share < _NEAR_EDGE, on_fault)


def _clear_cut(local: Floats, size: Floats) -> NDArray[np.intp]:
    """The first of _CUTS that passes no point closely. Only the centre is near both diagonals."""
    across = np.array([[size[1], size[1]], [-size[0], size[0]]]) / np.hypot(*size)
    near = np.hypot(local[:, :2] @ across, local[:, 2:]) < _CLEAR_OF_CUT * size.min()
    return near[:, 0] * (1 + near[:, 1].astype(np.intp))


def _triangles(points_km: Floats, triangles_km: Floats, offset_m: Floats, poisson: float) -> Floats:
    """Displacement, and strain in m per km. The triangles' normals point into the hanging wall."""
    slips = geometry.compute_efcs_to_tdcs_rotations(triangles_km) @ offset_m
    given = *map(np.ascontiguousarray, (points_km, triangles_km, slips)), poisson
    return np.hstack([halfspace.disp_free(*given), halfspace.strain_free(*given)])
