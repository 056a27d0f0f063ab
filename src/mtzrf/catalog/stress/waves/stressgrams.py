"""From the records of distant earthquakes to tables of the stress on one fault."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.planes import Plane, coulomb, fault_vectors, resolve, stress_columns
from mtzrf.catalog.records import Records
from mtzrf.catalog.stress.settings import StressgramSettings
from mtzrf.catalog.stress.waves.modes import Medium, Rock
from mtzrf.catalog.stress.waves.motion import Motion, NoMotion, ground_motion
from mtzrf.catalog.stress.waves.response import CORRELATIONS, every_orientation, own_envelope, resampled, scan
from mtzrf.catalog.tables import Floats, listed_records, timestamps
from mtzrf.earth.geodesy import arc_km, azimuth_deg
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_FASTEST_KM_S, _SLOWEST_KM_S = 5.0, 2.5  # group speeds that hold both Love and Rayleigh waves
_MANTLE_KM_S, _CRUSTAL_S = 4.0, 15.0  # the least Vs of a mantle, and the period from which waves feel it
_DEEPEST_KM = 700.0  # as the deepest earthquakes
_NEAR_KM = 100.0  # from station to fault; beyond it, a few percent in phase speed shift the wave by a second
_FARTHEST_KM = 1000.0  # beyond it, the site is taken to be mistyped


class Stressgrams(NamedTuple):
    """For each earthquake at each station: the samples through time, their peaks, and the scan over faults."""

    stressgram: pd.DataFrame
    peaks: pd.DataFrame
    orientations: pd.DataFrame


@dataclass(frozen=True)
class Receiver:
    """A fault at a depth below the top of a model, and the envelope of its tremor if the user has one."""

    plane: Plane
    depth_km: float
    model: pd.DataFrame
    envelope: pd.Series | None
    settings: StressgramSettings

    def __post_init__(self) -> None:
        if not 0 <= self.depth_km <= _DEEPEST_KM:
            raise InputError(
                f"The depth is {self.depth_km:g}; give km below the surface, from 0 to {_DEEPEST_KM:g}"
            )

    @cached_property
    def rock(self) -> Rock:
        shortest_s, longest_s = self.settings.periods_s
        if self.model["vs_km_s"].max() < _MANTLE_KM_S and longest_s > _CRUSTAL_S:
            logger.warning(
                "The model has no mantle, which waves of over %g s feel: they will be too slow, and their strain "
                "too large. Add one, or leave out --model",
                _CRUSTAL_S,
            )
        return Rock(Medium.of(self.model), self.depth_km, (shortest_s / 2, 2 * longest_s))

    def s_time_s(self, distance_km: float) -> float:
        top_km = float(self.model["depth_km"].iloc[0])
        rays = TravelTimes(self.model, distance_km, self.depth_km)
        return float(rays.times_s(1, distance_km, top_km + self.depth_km, -1000 * top_km))


def stressgrams(
    records: Records, events: pd.DataFrame, stations: pd.DataFrame, receiver: Receiver
) -> Stressgrams:
    """Every earthquake at every station that recorded its surface waves."""
    places = listed_records(records.waveforms.stations, stations).to_dict("records")
    found: list[Stressgrams] = []
    faults: list[str] = []
    unrecorded = []
    for event in events.to_dict("records"):
        before = len(found) + len(faults)
        for station in places:
            try:
                found += filter(None, [_one(records, event, station, receiver)])
            except NoMotion as error:
                faults.append(f"{station['station']}, event {event['event_id']}: {error}")
        unrecorded += [event["event_id"]] * (len(found) + len(faults) == before)
    if not found:
        raise InputError(
            faults[0] + (f" (and {len(faults) - 1:,} more fail)" if faults[1:] else "")
            if faults
            else "No record reaches into the surface waves of any event; check the origin times, or give --window"
        )
    for fault in faults:
        logger.warning("Skipped %s", fault)
    if unrecorded:
        logger.warning("No record holds the surface waves of these events: %s", some(unrecorded))
    return Stressgrams(*(pd.concat(tables, ignore_index=True) for tables in zip(*found, strict=True)))


def _one(
    records: Records, event: dict[Any, Any], station: dict[Any, Any], receiver: Receiver
) -> Stressgrams | None:
    settings, name = receiver.settings, f"{station['station']}, event {event['event_id']}"
    source, place = (event["latitude"], event["longitude"]), (station["latitude"], station["longitude"])
    site, origin_s = settings.site or place, event["time"].timestamp()
    path_km, apart_km = _km(source, site), _km(site, place)
    first_s, last_s = settings.window_s or (
        path_km / _FASTEST_KM_S,
        path_km / _SLOWEST_KM_S + settings.periods_s[1],
    )
    window_s = origin_s + first_s, origin_s + last_s
    motion = ground_motion(records, station["station"], window_s, _heading_deg(source, place), settings)
    if motion is None:
        return None
    if apart_km > _FARTHEST_KM:
        raise NoMotion(f"it is {apart_km:,.0f} km from the fault; give --site as latitude and then longitude")
    if apart_km > _NEAR_KM:
        logger.warning(
            "%s is %.0f km from the fault, so the waves' phase there is in doubt",
            station["station"],
            apart_km,
        )
    up_m, _, transverse_m = motion.displacement_m
    heading_deg, beyond_km = _heading_deg(source, site), path_km - _km(source, place)
    strains, radial_m = receiver.rock.strains(up_m, transverse_m, motion.rate_hz, heading_deg, beyond_km)
    time_s, strains = motion.time_s[motion.whole], strains[:, motion.whole]
    inside = (time_s >= window_s[0]) & (time_s <= window_s[1])
    if inside.sum() < settings.periods_s[0] * motion.rate_hz:
        raise NoMotion("only its tapered end is in the surface waves; give a longer record")
    stresses = receiver.rock.stress_kpa(strains)
    if receiver.envelope is not None:
        tremor = resampled(receiver.envelope, time_s)
        if np.isfinite(tremor[inside]).mean() < 0.5:
            logger.warning(
                "%s: the envelope covers less than half of the window, and is not correlated", name
            )
    else:
        own = own_envelope(
            records.waveforms, station["station"], time_s + receiver.s_time_s(apart_km), settings
        )
        tremor = np.full(len(time_s), np.nan) if own is None else own

    table = pd.DataFrame({"time": timestamps(time_s), "time_s": time_s - origin_s, "in_window": inside})
    table = table.assign(**_resolved(strains, stresses, receiver), envelope=tremor)
    table[["up_m", "radial_m", "transverse_m"]] = motion.displacement_m[:, motion.whole].T
    given = scan(stresses[:, inside], tremor[inside], receiver.plane, settings).iloc[0]
    peaks = {
        "distance_km": path_km,
        "back_azimuth_deg": (heading_deg + 180) % 360,
        **_peaks(table[inside]),
        **given[list(CORRELATIONS)].to_dict(),
        "coverage": min(inside.sum() / motion.rate_hz / (last_s - first_s), 1.0),
        "rayleigh_fit": _rayleigh_fit(motion, radial_m, inside),
        **receiver.plane._asdict(),
        "depth_km": receiver.depth_km,
    }
    _warn_of_doubts(name, peaks, table)
    orientations = scan(
        stresses[:, inside], tremor[inside], every_orientation(receiver.plane.rake_deg), settings
    )
    result = Stressgrams(table, pd.DataFrame([peaks]), orientations)
    for part in result:
        part.insert(0, "station", station["station"])
        part.insert(0, "event_id", event["event_id"])
    return result


def _resolved(strains: Floats, stresses: Floats, receiver: Receiver) -> dict[str, Floats]:
    fault, settings = fault_vectors(*receiver.plane), receiver.settings
    strain, stress, columns = strains.sum(axis=0), stresses.sum(axis=0), {}
    for prefix, tensor in (("", stress), ("love_", stresses[0]), ("rayleigh_", stresses[1])):
        columns[f"{prefix}shear_kpa"], columns[f"{prefix}normal_kpa"] = resolve(tensor, *fault)
        columns[f"{prefix}coulomb_kpa"] = coulomb(tensor, *fault, settings.friction, settings.skempton)
    columns["dilatation"] = np.linalg.trace(strain)
    columns["shear_strain"], columns["normal_strain"] = resolve(strain, *fault)
    columns["coulomb_strain"] = coulomb(strain, *fault, settings.friction, settings.skempton)
    return columns | stress_columns(stress)


def _peaks(table: pd.DataFrame) -> dict[str, Any]:
    """Coulomb peaks are those towards failure. The others are of either sign."""
    towards = ["coulomb_kpa", "love_coulomb_kpa", "rayleigh_coulomb_kpa", "coulomb_strain"]
    sizes = pd.concat([table[towards].max(), table[["dilatation", "shear_kpa", "normal_kpa"]].abs().max()])
    return {"peak_time": table["time"][table["coulomb_kpa"].idxmax()], **sizes.add_prefix("peak_").to_dict()}


def _rayleigh_fit(motion: Motion, expected_m: Floats, inside: np.ndarray) -> float:
    """The correlation of R with what Z implies: 1 for a pure Rayleigh wave, and -1 if a component is reversed."""
    up, radial, transverse = motion.displacement_m[:, motion.whole][:, inside]
    expected = expected_m[motion.whole][inside]
    if min(up @ up, radial @ radial) <= 1e-4 * (transverse @ transverse):
        return np.nan
    return float(radial @ expected / np.sqrt((radial @ radial) * (expected @ expected)))


def _warn_of_doubts(name: str, peaks: dict[str, Any], table: pd.DataFrame) -> None:
    if peaks["coverage"] < 0.95:
        logger.warning(
            "%s: the record holds only %.0f%% of the surface waves' window unbroken, so peaks may be missed",
            name,
            100 * peaks["coverage"],
        )
    if peaks["rayleigh_fit"] < 0.3:
        logger.warning(
            "%s: Z and R do not move as a Rayleigh wave from the event does (fit %.2f); check the event, and the "
            "components' directions",
            name,
            peaks["rayleigh_fit"],
        )
    motion_m = np.hypot(table["up_m"], table["transverse_m"])
    if motion_m.max() > 1.2 * motion_m[table["in_window"]].max():
        logger.warning(
            "%s: the largest motion is outside the window; check the origin time, or give --window", name
        )


def _km(start: tuple[float, float], end: tuple[float, float]) -> float:
    return float(arc_km(*start, *end))


def _heading_deg(source: tuple[float, float], place: tuple[float, float]) -> float:
    return float(azimuth_deg(*place, *source) + 180) % 360
