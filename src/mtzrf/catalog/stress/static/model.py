"""A slip model: rectangles of uniform slip on a map in km."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.planes import fault_vectors, seismic_moment_nm
from mtzrf.catalog.tables import Floats

KM_PER_DEG = 111.19  # of a `FlatMap`, unless its format has another
PLACE = ["east_km", "north_km", "depth_km"]
ANGLES = ["strike_deg", "dip_deg", "rake_deg"]
PATCH = [*PLACE, *ANGLES, "length_km", "width_km", "slip_m", "opening_m"]

# Wells and Coppersmith (1994), table 2A: log10 km = a + b Mw, for the length at depth and the width.
_STRIKE_SLIP = (-2.57, 0.62), (-0.76, 0.27)
_REVERSE = (-2.42, 0.58), (-1.61, 0.41)
_NORMAL = (-1.88, 0.50), (-1.14, 0.35)
FITTED_MW = 4.8, 8.1  # the range of those regressions


@dataclass(frozen=True)
class FlatMap:
    """Kilometres in proportion to degrees, as Coulomb and SRCMOD lay their models out."""

    latitude: float
    longitude: float
    km_per_deg: float = KM_PER_DEG

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        turn_deg = (np.asarray(longitude, float) - self.longitude + 180) % 360 - 180
        return turn_deg * self._east, (np.asarray(latitude, float) - self.latitude) * self.km_per_deg

    def to_degrees(self, east_km: ArrayLike, north_km: ArrayLike) -> tuple[Floats, Floats]:
        longitude = self.longitude + np.asarray(east_km, float) / self._east
        return self.latitude + np.asarray(north_km, float) / self.km_per_deg, (longitude + 180) % 360 - 180

    @property
    def _east(self) -> float:
        return self.km_per_deg * np.cos(np.radians(self.latitude))


Map = FlatMap | Frame


@dataclass(frozen=True)
class SlipModel:
    """``patches`` has the columns of PATCH: centres, and strikes from the map's north.

    ``frame`` is None if the file gives no place on Earth. ``stated`` has the settings that the file gives.
    """

    patches: pd.DataFrame
    frame: Map | None
    stated: dict[str, float] = field(default_factory=dict)
    file_moment_nm: float | None = None

    def moment_nm(self, shear_modulus_gpa: float) -> float:
        potency = self.patches[["length_km", "width_km", "slip_m"]].prod(axis=1).abs().sum()
        return 1e15 * shear_modulus_gpa * float(potency)

    def in_degrees(self) -> pd.DataFrame:
        """The patches, with latitude, longitude and true strike if the model has a place."""
        if self.frame is None:
            return self.patches
        east, north = self.patches["east_km"], self.patches["north_km"]
        latitude, longitude = self.frame.to_degrees(east, north)
        strike_deg = (self.patches["strike_deg"] - north_deg(self.frame, east, north)) % 360
        placed = self.patches.assign(latitude=latitude, longitude=longitude, strike_deg=strike_deg)
        return placed[["latitude", "longitude", *PATCH[2:], *PATCH[:2]]]


def north_deg(frame: Map | None, east_km: ArrayLike, north_km: ArrayLike) -> Floats:
    """The bearing of true north on the map."""
    if not isinstance(frame, Frame):
        return np.zeros(np.shape(east_km))
    latitude, longitude = frame.to_degrees(east_km, north_km)
    ahead, behind = (frame.to_km(np.clip(latitude + step, -90, 90), longitude) for step in (1e-2, -1e-2))
    return np.degrees(np.arctan2(*np.subtract(ahead, behind)))


def swap_axes(vectors: Floats) -> Floats:
    """From north, east and down to east, north and up, or back."""
    return vectors[..., [1, 0, 2]] * [1, 1, -1]


def patch_axes(patches: pd.DataFrame) -> Floats:
    """For each patch, unit vectors along strike, down dip and into the hanging wall, in east, north and up."""
    strike, dip = patches["strike_deg"], patches["dip_deg"]
    (normal, along), (_, down) = fault_vectors(strike, dip, 0), fault_vectors(strike, dip, -90)
    axes = swap_axes(np.stack([along, down, normal], 1))
    return np.where(np.abs(axes) < 1e-15, 0.0, axes)


def centres_km(patches: pd.DataFrame) -> Floats:
    """East, north and up."""
    return patches[PLACE].to_numpy(float) * [1, 1, -1]


def corners_km(patches: pd.DataFrame) -> Floats:
    """East, north and up of each patch's four corners, the top edge first."""
    halves = patch_axes(patches)[:, :2] * patches[["length_km", "width_km"]].to_numpy()[..., None] / 2
    return centres_km(patches)[:, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ halves


def moved_down_dip(patches: pd.DataFrame, distance_km: ArrayLike) -> pd.DataFrame:
    step = patch_axes(patches)[:, 1] * [1, 1, -1] * np.asarray(distance_km)[..., None]
    return patches.assign(**dict(zip(PLACE, (patches[PLACE].to_numpy() + step).T, strict=True)))


def on_map(rows: pd.DataFrame, frame: Map) -> pd.DataFrame:
    """Patches given by latitude, longitude and true strike, in the map's km and from its north."""
    east, north = frame.to_km(rows["latitude"], rows["longitude"])
    return rows.assign(
        east_km=east, north_km=north, strike_deg=rows["strike_deg"] + north_deg(frame, east, north)
    )


def sized(rectangles: pd.DataFrame, shear_modulus_gpa: float) -> pd.DataFrame:
    """With each missing length and width from the magnitude, and each missing slip from the moment."""
    magnitude = rectangles["magnitude"].to_numpy()
    upward = np.sin(np.radians(rectangles["rake_deg"].to_numpy())).round(9)
    style = np.select([upward > np.sqrt(0.5), upward < -np.sqrt(0.5)], [1, 2], 0)
    a, b = np.array([_STRIKE_SLIP, _REVERSE, _NORMAL])[style].T
    # Beyond the fitted range the stress drop is held, since the regressions would let it run away.
    fitted = np.clip(magnitude, *FITTED_MW)
    usual = 10 ** (a + b * fitted + (magnitude - fitted) / 2)
    length, width = (
        np.where(rectangles[name].isna(), size, rectangles[name])
        for name, size in zip(("length_km", "width_km"), usual, strict=True)
    )
    slip = seismic_moment_nm(magnitude) / (1e15 * shear_modulus_gpa * length * width)
    given = rectangles["slip_m"]
    return rectangles.assign(length_km=length, width_km=width, slip_m=np.where(given.isna(), slip, given))
