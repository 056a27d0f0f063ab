"""The one type for an Earth that varies only with depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.errors import InputError

Side = Literal["above", "below"]

_STEEP_PER_S = 0.004  # km/s per km: PREM's steepest gradient, under its 670, is 0.003

COLUMNS = ("depth_km", "vp_km_s", "vs_km_s", "density_g_cm3")


class Attenuation(NamedTuple):
    """The quality factors of P and S waves, which like a profile are linear between nodes."""

    depth_km: NDArray[np.float64]
    qp: NDArray[np.float64]
    qs: NDArray[np.float64]

    def at(
        self, depth_km: ArrayLike, side: Side = "below"
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        qp, qs = (interpolate(self.depth_km, values, depth_km, side) for values in (self.qp, self.qs))
        return qp, qs


@dataclass(frozen=True, eq=False)
class Profile:
    """Velocities at 1 Hz and density in a spherical Earth.

    They are linear between the nodes, and a depth given twice is a jump.
    """

    depth_km: NDArray[np.float64]
    vp_km_s: NDArray[np.float64]
    vs_km_s: NDArray[np.float64]
    density_g_cm3: NDArray[np.float64]
    attenuation: Attenuation | None = None
    """With none, it is PREM's."""

    def __post_init__(self) -> None:
        for name in COLUMNS:
            values = np.array(getattr(self, name), dtype=np.float64)
            if values.ndim != 1 or len(values) != max(len(self.depth_km), 2) or not np.isfinite(values).all():
                raise InputError(f"A profile's {name} needs a finite value at each of two or more depths.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if (np.diff(self.depth_km) < 0).any():
            raise InputError("A profile's depths must not decrease: list them from the top down.")
        if (self.vs_km_s <= 0).any() or (self.density_g_cm3 <= 0).any():
            raise InputError("A profile's Vs and density must be positive at every depth.")
        if (3 * self.vp_km_s**2 <= 4 * self.vs_km_s**2).any() or (self.vp_km_s <= 0).any():
            raise InputError("A profile's Vp must exceed 1.155 times its Vs: check the order of the columns.")

    @property
    def table(self) -> NDArray[np.float64]:
        """A row of `COLUMNS` for each node."""
        return np.column_stack([getattr(self, name) for name in COLUMNS])

    def with_table(self, table: NDArray[np.float64] | Sequence[Any]) -> "Profile":
        """Other nodes, with the same attenuation."""
        depth_km, vp, vs, density = np.transpose(np.asarray(table, dtype=np.float64))
        return Profile(depth_km, vp, vs, density, self.attenuation)

    def at(
        self, depth_km: ArrayLike, side: Side = "below"
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Vp, Vs and density at these depths. `side` chooses the value at a jump."""
        vp, vs, density = (
            interpolate(self.depth_km, values, depth_km, side)
            for values in (self.vp_km_s, self.vs_km_s, self.density_g_cm3)
        )
        return vp, vs, density

    def down_to(self, depth_km: float) -> "Profile":
        """The part above this depth."""
        return self.with_table(
            [*self.table[self.depth_km < depth_km], (depth_km, *self.at(depth_km, "above"))]
        )

    def jump_km(self, near_km: float) -> tuple[float, float]:
        """The top and bottom of the greatest steep rise in Vs within 50 km of a depth; or that depth, if none is."""
        depth_km, rise = self.depth_km, np.diff(self.vs_km_s)
        steep = (rise > _STEEP_PER_S * np.diff(depth_km)) & (
            np.abs(depth_km[:-1] + depth_km[1:] - 2 * near_km) <= 100
        )
        runs = np.flatnonzero(np.diff(steep, prepend=False, append=False)).reshape(-1, 2)
        if not len(runs):
            return near_km, near_km
        top, bottom = depth_km[runs[np.diff(self.vs_km_s[runs]).argmax()]]
        return float(top), float(bottom)

    def subdivided(self, step_km: float, fewest: int = 1) -> NDArray[np.float64]:
        """Depths no more than a step apart, with every node once and `fewest` or more steps between nodes."""
        nodes = np.unique(self.depth_km)
        counts = np.maximum(np.ceil(np.diff(nodes) / step_km - 1e-9), fewest).astype(int)
        return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), nodes)


def interpolate(
    nodes_km: NDArray[np.float64], values: NDArray[np.float64], depth_km: ArrayLike, side: Side = "below"
) -> NDArray[np.float64]:
    """Linear interpolation that respects jumps, and holds the end values beyond the nodes."""
    depth = np.asarray(depth_km, dtype=np.float64)
    after = np.searchsorted(nodes_km, depth, side="right" if side == "below" else "left")
    upper, lower = np.maximum(after - 1, 0), np.minimum(after, len(nodes_km) - 1)
    span = nodes_km[lower] - nodes_km[upper]
    share = (depth - nodes_km[upper]) / np.where(span > 0, span, np.inf)
    return values[upper] + share * (values[lower] - values[upper])
