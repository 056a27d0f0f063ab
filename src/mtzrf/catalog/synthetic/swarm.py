"""The truth: faults, their earthquakes, the stations, the crust, and every ray. Axes: north, east, down."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.tables import Floats
from mtzrf.earth.geodesy import arc_km, azimuth_deg, destination_km
from mtzrf.workflow.fingerprint import generator

START = pd.Timestamp("2024-03-09T23:40:00Z")
"""Shortly before midnight, so that the records cross it."""
B_VALUE = 1.0
WELL_RECORDED = 0.6
"""The magnitude from which an event stands clear of the noise at most stations."""

_LEAST_APART_S, _QUIET_ENDS_S = 4.0, 15.0  # between two events, and at each end of the records
_DELAY_SD_S = 0.025  # of the stations' terms


class Rays(NamedTuple):
    """Both angles are from straight down, so those of a rising ray exceed 90°."""

    time_s: Floats
    takeoff_deg: Floats
    arrival_deg: Floats


def direct_rays(
    tops_km: Floats, speeds_km_s: Floats, distance_km: Floats, depth_km: Floats, elevation_km: float
) -> Rays:
    """From sources in the last layer, which is the fastest, so that no head wave comes first."""
    bounds = np.append(-elevation_km, tops_km[1:])
    thickness_km = np.diff(np.column_stack([np.tile(bounds, (len(depth_km), 1)), depth_km]))
    low, high = np.zeros(len(depth_km)), np.full(len(depth_km), np.pi / 2)
    for _ in range(50):
        angle = (low + high) / 2
        angles = np.arcsin(np.sin(angle)[:, None] * speeds_km_s / speeds_km_s[-1])
        short = np.sum(thickness_km * np.tan(angles), axis=1) < distance_km
        low, high = np.where(short, angle, low), np.where(short, high, angle)
    time_s = np.sum(thickness_km / (speeds_km_s * np.cos(angles)), axis=1)
    return Rays(time_s, 180 - np.degrees(angle), 180 - np.degrees(angles[:, 0]))


def ray_axes(azimuth_deg: Floats, from_down_deg: Floats) -> Floats:
    """For each ray, the unit vectors of P, SV and SH motion as three rows (Aki and Richards, 2002, eq. 4.88)."""
    azimuth, angle = np.radians(azimuth_deg), np.radians(from_down_deg)
    along = np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth), np.cos(angle)
    upright = np.cos(angle) * np.cos(azimuth), np.cos(angle) * np.sin(azimuth), -np.sin(angle)
    level = -np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)
    return np.moveaxis(np.array([along, upright, level]), -1, 0)


def fault_axes(strike_deg: float, dip_deg: float) -> Floats:
    """Unit vectors along the strike, down the dip, and out of the footwall."""
    strike, dip = np.radians([strike_deg, dip_deg])
    along = np.array([np.cos(strike), np.sin(strike), 0])
    down = np.array([-np.sin(strike) * np.cos(dip), np.cos(strike) * np.cos(dip), np.sin(dip)])
    return np.array([along, down, np.cross(down, along)])


def double_couple(strike_deg: float, dip_deg: float, rake_deg: float) -> Floats:
    """The moment tensor of unit moment."""
    along, down, normal = fault_axes(strike_deg, dip_deg)
    slip = np.cos(np.radians(rake_deg)) * along - np.sin(np.radians(rake_deg)) * down
    return np.outer(slip, normal) + np.outer(normal, slip)


def radiation(tensors: Floats, axes: Floats) -> Floats:
    """The P, SV and SH patterns along each ray. P is positive away from the source."""
    return np.einsum("nki,nij,nj->nk", axes, tensors, axes[:, 0])


class Fault(NamedTuple):
    """A rectangle, whose middle is given from the middle of the network."""

    fault: str
    north_km: float
    east_km: float
    depth_km: float
    strike_deg: float
    dip_deg: float
    rake_deg: float
    length_km: float
    width_km: float


FAULTS = (
    Fault("A", 0.7, -1.0, 5.2, 40.0, 85.0, 170.0, 1.4, 0.5),
    Fault("B", -0.6, 1.1, 6.0, 160.0, 60.0, -90.0, 1.2, 0.4),
)
_MODEL = {"depth_km": [0.0, 1.5, 3.5], "vp_km_s": [4.3, 5.3, 6.0], "vs_km_s": [2.45, 3.05, 3.48]}
# Azimuth (°), distance (km), elevation (m) and instrument. The first five surround the swarm.
_SITES = (
    (70, 1.5, 420, "broadband"),
    (5, 7.0, 610, "short period"),
    (100, 8.0, 180, "broadband"),
    (190, 6.5, 90, "geophone"),
    (275, 7.5, 350, "broadband"),
    (235, 3.5, 260, "short period"),
    (140, 4.5, 150, "broadband"),
    (320, 4.0, 540, "geophone"),
    (50, 11.0, 820, "broadband"),
    (225, 12.0, 30, "broadband"),
    (155, 13.0, 60, "short period"),
    (325, 14.0, 730, "broadband"),
)


@dataclass(frozen=True)
class Swarm:
    """``arrivals`` has a row for each station, phase and event, in that order."""

    seed: int
    duration_s: float
    faults: pd.DataFrame
    events: pd.DataFrame
    stations: pd.DataFrame
    model: pd.DataFrame
    arrivals: pd.DataFrame

    @property
    def tensors(self) -> Floats:
        return _tensors(self.events)


def make_swarm(
    seed: int = 0,
    *,
    faults: Sequence[Fault] = FAULTS,
    events_per_fault: int = 180,
    least_magnitude: float = 0.0,
    n_stations: int = len(_SITES),
    mean_interval_s: float = 7.5,
    centre: tuple[float, float] = (37.0, -104.9),
) -> Swarm:
    """By default 45 minutes of it, with 45 well-recorded events on each fault and many more in the noise."""
    random, count = generator(seed, "swarm"), events_per_fault * len(faults)
    events = pd.concat([_on_fault(f, events_per_fault, least_magnitude, centre, random) for f in faults])
    events = events.iloc[random.permutation(count)].reset_index(drop=True)
    duration_s = count * mean_interval_s
    slack_s = duration_s - 2 * _QUIET_ENDS_S - _LEAST_APART_S * count
    after_s = _QUIET_ENDS_S + np.sort(random.uniform(0, slack_s, count)) + _LEAST_APART_S * np.arange(count)
    events.insert(0, "event_id", [f"true{n + 1:03d}" for n in range(count)])
    events.insert(1, "time", _later(START, after_s))

    azimuth, distance_km, elevation_m, instrument = zip(*_SITES[:n_stations], strict=True)
    stations = stations_around(centre, azimuth, distance_km, "S")
    stations = stations.assign(elevation_m=np.array(elevation_m, float), instrument=instrument)
    # The ground under each station delays its arrivals, of which the model knows nothing.
    delays_s = random.normal(0, _DELAY_SD_S, n_stations)
    stations["p_term_s"] = (delays_s - delays_s.mean()).round(3)
    stations["s_term_s"] = (1.75 * stations["p_term_s"]).round(3)
    planes, model = pd.DataFrame(faults), pd.DataFrame(_MODEL)
    planes["north_km"], planes["east_km"] = _in_degrees(centre, planes["north_km"], planes["east_km"])
    planes = planes.rename(columns={"north_km": "latitude", "east_km": "longitude"})
    arrivals = [_arrivals(events, row, model, phase) for _, row in stations.iterrows() for phase in "PS"]
    return Swarm(seed, duration_s, planes, events, stations, model, pd.concat(arrivals, ignore_index=True))


def stations_around(
    centre: tuple[float, float], azimuth_deg: ArrayLike, distance_km: ArrayLike, letter: str
) -> pd.DataFrame:
    """Broadband stations at sea level, numbered after the letter."""
    latitude, longitude = destination_km(*centre, azimuth_deg, distance_km)
    names = [f"SY.{letter}{n + 1:02}" for n in range(len(latitude))]
    place = {"latitude": latitude, "longitude": longitude, "elevation_m": 0.0}
    return pd.DataFrame({"station": names, **place, "instrument": "broadband"})


def _on_fault(
    fault: Fault, count: int, least: float, centre: tuple[float, float], random: np.random.Generator
) -> pd.DataFrame:
    # One magnitude from each equal share of the Gutenberg-Richter law, so that few events show its slope.
    magnitude = least - np.log10((np.arange(count) + random.uniform(0.25, 0.75, count)) / count) / B_VALUE
    along_km, down_km = random.uniform(-0.5, 0.5, (2, count)) * [[fault.length_km], [fault.width_km]]
    offsets_km = np.column_stack([along_km, down_km]) @ fault_axes(fault.strike_deg, fault.dip_deg)[:2]
    north_km, east_km, depth_km = np.add(offsets_km, [fault.north_km, fault.east_km, fault.depth_km]).T
    latitude, longitude = _in_degrees(centre, north_km, east_km)
    place = {"latitude": latitude, "longitude": longitude, "depth_km": depth_km}
    slip = {name: getattr(fault, name) for name in ("fault", "strike_deg", "dip_deg", "rake_deg")}
    on_plane = {"along_strike_km": along_km, "down_dip_km": down_km}
    return pd.DataFrame(place | {"magnitude": magnitude.round(2)} | slip | on_plane)


def _arrivals(events: pd.DataFrame, station: pd.Series, model: pd.DataFrame, phase: str) -> pd.DataFrame:
    ends = events["latitude"].to_numpy(), events["longitude"].to_numpy(), *station[["latitude", "longitude"]]
    distance_km, azimuth = arc_km(*ends), azimuth_deg(*ends)
    layers = model[["depth_km", f"v{phase.lower()}_km_s"]].to_numpy().T
    rays = direct_rays(
        layers[0], layers[1], distance_km, events["depth_km"].to_numpy(), station["elevation_m"] / 1000
    )
    outward = radiation(_tensors(events), ray_axes(azimuth, rays.takeoff_deg))[:, 0]
    return pd.DataFrame(
        {
            "event_id": events["event_id"],
            "station": station["station"],
            "phase": phase,
            "time": _later(events["time"], rays.time_s + station[f"{phase.lower()}_term_s"]),
            "polarity": np.sign(outward).astype(int) * (phase == "P"),
            "distance_km": distance_km,
            "azimuth_deg": azimuth,
            "takeoff_deg": rays.takeoff_deg,
            "arrival_deg": rays.arrival_deg,
        }
    )


def _tensors(events: pd.DataFrame) -> Floats:
    angles, which = np.unique(events[["strike_deg", "dip_deg", "rake_deg"]], axis=0, return_inverse=True)
    return np.array([double_couple(*each) for each in angles])[which.ravel()]


def _in_degrees(centre: tuple[float, float], north_km: Floats, east_km: Floats) -> tuple[Floats, Floats]:
    return destination_km(*centre, np.degrees(np.arctan2(east_km, north_km)), np.hypot(north_km, east_km))


def _later(time: pd.Timestamp | pd.Series, by_s: Floats) -> pd.Series:
    return pd.Series(time + pd.to_timedelta(np.round(1e6 * by_s), "us")).dt.as_unit("us")
