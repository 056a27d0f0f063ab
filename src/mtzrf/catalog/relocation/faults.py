"""The strike and dip of each strand of each cluster, from the principal components of its hypocentres."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.relocation.settings import FaultSettings
from mtzrf.catalog.relocation.strands import Rows, find_strands
from mtzrf.catalog.tables import PLACE, Flags, Floats, linked_groups
from mtzrf.earth.geodesy import RADIUS_KM, unit_vectors
from mtzrf.records.notices import some
from mtzrf.workflow.fingerprint import generator

logger = logging.getLogger(__name__)


_COLUMNS = {
    **{"cluster": object, "strand": int, "n_events": int},
    **dict.fromkeys(("strike_deg", "strike_deg_sd", "dip_deg", "dip_deg_sd", "dip_direction_deg"), float),
    **{"accepted": bool, "reason": str},
    **dict.fromkeys(("latitude", "longitude", "depth_km", "length_km", "width_km", "thickness_km"), float),
    **dict.fromkeys(("variance_ratio", "strand_strike_deg"), float),
}
# Coordinates of four decimals make a few points of a tight cluster, and those may lie in a row.
_LEAST_PLACES = 5
_CELLS_PER_LINK = 8  # so a link's length errs by about an eighth
_FINEST_KM = 0.002  # no relocation is better, so nothing thinner is told apart
_PLANAR = 4.0  # a plane is twice as wide as it is thick, and this is the ratio of those variances
# Errors in depth over those along one horizontal axis, where a catalog states none; and the factor by which that
# ratio, stated or not, may be wrong.
_USUAL_STRETCH, _STRETCH_DOUBT = 2.0, 1.5
_USUAL_DIP_DEG = 60.0  # of a fault whose dip is not known: between a thrust's and a strike-slip fault's
# A wrong velocity model turns and stretches a whole cluster, which no resample shows. These sizes are a judgement:
# speeds at the source are seldom known to better than a tenth, and programs' strikes differ by a degree or two.
_TURN_DEG, _STRAIN = 1.0, 0.1
# The share of a strand nearest its middle. A clump and a few strays in line with it are no plane.
_CORE = 0.6
# A depth was held by the locator if this share of a cluster has it, and this many times as many as have any near it.
_HELD_SHARE, _HELD_EXCESS = 0.1, 3


class Faults(NamedTuple):
    """The table of ``faults``, and the ``events`` with the ``strand`` of their cluster on which each lies."""

    faults: pd.DataFrame
    events: pd.DataFrame

    @property
    def strands(self) -> pd.DataFrame:
        return self.events[["event_id", "cluster", "strand"]]


def fit_faults(events: pd.DataFrame, settings: FaultSettings, seed: int) -> Faults:
    """A row for each strand of each cluster of two or more events, the largest first. `with_clusters` gives those."""
    placed = events.reset_index(drop=True).dropna(subset=["latitude", "longitude"])
    rows, strand = [], pd.array([pd.NA] * len(events), "Int64")
    for name, members in placed.groupby(cluster_names(placed["cluster"]), sort=False):
        if name and len(members) > 1:
            cluster = _Cluster(members, settings, generator(seed, "fault", name))
            for number, (on, fault) in enumerate(cluster.faults(), 1):
                rows.append({"cluster": name, "strand": number, **fault})
                strand[cluster.index[on]] = number
    rows.sort(key=lambda row: (-row["n_events"], len(row["cluster"]), row["cluster"]))
    faults = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    if all(name.isascii() and name.isdecimal() and len(name) < 19 for name in faults["cluster"]):
        faults["cluster"] = faults["cluster"].astype(np.int64)
    if len(mixed := faults[faults["accepted"] & faults["strand_strike_deg"].notna()]):
        named = [
            f"cluster {fault.cluster} at {fault.strand_strike_deg:.0f}°, not {fault.strike_deg:.0f}°"
            for fault in mixed.itertuples()
        ]
        logger.warning(
            "The long axis of a cluster's epicentres is not the strike of its main strand: %s; "
            "leave out the preset thesis",
            some(named),
        )
    return Faults(faults, events.assign(strand=strand))


def cluster_names(labels: pd.Series) -> NDArray[np.object_]:
    """As text, in which 3, 3.0 and "3" agree. It is "" for none, and for the -1 of clustering libraries."""
    text = labels.astype("string").fillna("").str.strip().str.replace(r"^0*(\d+)(\.0*)?$", r"\1", regex=True)
    return text.mask(text.str.fullmatch(r"(?i)-1(\.0*)?|nan|na|n/a|null|none"), "").to_numpy(object)


def with_clusters(events: pd.DataFrame, settings: FaultSettings) -> pd.DataFrame:
    """The events as they are, or with clusters by single linkage of their epicentres if they have none."""
    if "cluster" in events:
        return events
    placed = np.isfinite(events[["latitude", "longitude"]].to_numpy(float)).all(axis=1)
    cluster = pd.array([pd.NA] * len(events), "Int64")
    if placed.any():
        logger.warning(
            "The catalog has no cluster column, so epicentres within %g km of each other are grouped; "
            "relocate it first, or set link_km under [faults]",
            settings.link_km,
        )
        cluster[placed] = _linked(events[placed], settings.link_km)
    return events.assign(cluster=cluster)


def _linked(events: pd.DataFrame, link_km: float) -> NDArray[np.int64]:
    points_km = RADIUS_KM * unit_vectors(*events[["latitude", "longitude"]].to_numpy(float).T)
    # Linking cells, and not events, bounds the number of links in a dense swarm.
    cells, cell = np.unique(np.round(points_km * _CELLS_PER_LINK / link_km), axis=0, return_inverse=True)
    first, second = KDTree(cells).query_pairs(_CELLS_PER_LINK, output_type="ndarray").T
    group = linked_groups(first, second, len(cells))[cell.ravel()]
    return 1 + np.argsort(np.argsort(-np.bincount(group), kind="stable"))[group]


class _Cluster:
    """Its points are rows of north, east and down. Without enough measured depths, all lie at 0."""

    def __init__(self, members: pd.DataFrame, settings: FaultSettings, random: np.random.Generator) -> None:
        members = members.sort_values([name for name in PLACE if name in members])
        degrees = members.reindex(columns=PLACE).to_numpy(float).T
        self.index, self.settings, self.random = members.index.to_numpy(), settings, random
        self.frame, self.depth_km = Frame.around(*degrees[:2]), pd.Series(degrees[2])
        self.stretch = _stretch(members)
        self.measured = _is_measured(degrees[2])
        self.has_depths = self.measured.sum() >= max(settings.min_events, len(members) / 2)
        down_km = degrees[2] if self.has_depths else np.zeros(len(members))
        self.points_km = np.column_stack([*self.frame.to_km(*degrees[:2])[::-1], down_km])
        per_unit_km = np.radians(RADIUS_KM), np.radians(RADIUS_KM) * np.cos(np.radians(degrees[0, 0])), 1.0
        self.step_km = np.maximum(np.multiply(per_unit_km, list(map(_rounding, degrees))), _FINEST_KM)

    def faults(self) -> Iterator[tuple[Rows, dict[str, Any]]]:
        whole = np.arange(len(self.index))
        if self._too_few(whole):
            yield whole, self._fault(whole, may_dip=False)
            return
        rows = whole[self.measured] if self.has_depths else whole
        strands = [rows[on] for on in find_strands(self.points_km[rows], self.step_km, self.random)]
        if self.settings.preset == "planes":
            yield from (
                (on, self._fault(on, may_dip=self.has_depths, is_part=len(strands) > 1)) for on in strands
            )
            return
        fault, main = self._fault(whole, may_dip=False), self._fault(strands[0], may_dip=self.has_depths)
        if (
            main["accepted"]
            and abs(_turn(main["strike_deg"], fault["strike_deg"])) >= self.settings.max_sd_deg
        ):
            fault["strand_strike_deg"] = main["strike_deg"]
        yield whole, fault

    def _too_few(self, rows: Rows) -> str:
        if len(rows) < self.settings.min_events:
            return f"fewer than {self.settings.min_events} events"
        if len(np.unique(self.points_km[rows, :2], axis=0)) < _LEAST_PLACES:
            return f"fewer than {_LEAST_PLACES} distinct epicentres"
        return ""

    def _fault(self, rows: Rows, *, may_dip: bool, is_part: bool = False) -> dict[str, Any]:
        settings, count = self.settings, len(rows)
        points_km = self.points_km[rows, : 2 + may_dip]
        row: dict[str, Any] = {"n_events": count, "accepted": False, "depth_km": self.depth_km[rows].mean()}
        row["latitude"], row["longitude"] = map(float, self.frame.to_degrees(*points_km.mean(axis=0)[1::-1]))
        if reason := self._too_few(rows):
            return row | {"reason": reason}

        draws = (points_km[self.random.integers(count, size=count)] for _ in range(settings.resamples))
        scatter, resampled = np.cov(points_km.T), np.array([np.cov(draw.T) for draw in draws])
        row["variance_ratio"], reasons = _variance_ratio(scatter), []
        if may_dip and _is_planar(scatter + np.diag((self.step_km / 2) ** 2), self.stretch):
            row |= _plane(points_km, scatter, resampled, self.stretch)
        else:
            row |= _long_axis(points_km, resampled)
            # Unlike the thesis's rule, the ratio must hold in nearly all resamples, or chance would pass round clouds.
            sure = np.quantile(_variance_ratio(resampled), 0.05)
            ratio = row["variance_ratio"] if settings.preset == "thesis" else sure
            # What is left beside another strand may be oblong only by how it was cut.
            if ratio < (least := max(settings.min_variance_ratio, _PLANAR * is_part)):
                reasons.append(f"variance ratio under {least:g}")
        if row["strike_deg_sd"] >= settings.max_sd_deg:
            reasons.append(f"standard deviation of {settings.max_sd_deg:g} degrees or more")
        if row.get("dip_deg_sd", 0) >= settings.max_sd_deg:
            row |= dict.fromkeys(("dip_deg", "dip_deg_sd", "dip_direction_deg"), np.nan)
        row["length_km"] = _extent_km(points_km[:, :2] @ _heading(row["strike_deg"]))
        row["strike_deg"] = round(row["strike_deg"], 3) % 180
        return row | {"accepted": not reasons, "reason": " and ".join(reasons)}


def _variance_ratio(scatter: Floats) -> Floats:
    """Of the epicentres, along their long axis and across it."""
    across, along = np.linalg.eigvalsh(scatter[..., :2, :2]).T
    return along / np.maximum(across, 1e-12)


def _is_planar(scatter: Floats, stretch: float) -> bool:
    """Both as it lies, and in units of its errors, which alone would smear a line into a vertical sheet."""
    variances = (np.linalg.eigvalsh(_squeezed(scatter, by)) for by in (1.0, stretch))
    return all(wide >= _PLANAR * thick for thick, wide, _ in variances)


def _plane(points_km: Floats, scatter: Floats, resampled: Floats, stretch: float) -> dict[str, float]:
    """The errors join the scatter of the resamples, the change to the core alone, and the doubts in the ratio of the
    locations' errors and in the model."""
    normal = _normal(scatter, stretch)
    normal *= -1.0 if normal[2] > 0 else 1.0

    def angles_deg(normals: Floats) -> Floats:
        """Dip direction and dip, which goes on past 90° where a resample overturns the plane."""
        north, east, down = (normals * np.sign(normals @ normal)[..., None]).T
        return np.degrees([np.arctan2(east, north), np.arccos(np.clip(-down, -1, 1))])

    direction_deg, dip_deg = angles_deg(normal)
    others = np.array([_normal(scatter, stretch * by) for by in (_STRETCH_DOUBT, 1 / _STRETCH_DOUBT)])
    from_middle_km = np.linalg.norm(points_km - np.median(points_km, axis=0), axis=1)
    core = np.cov(points_km[from_middle_km <= np.quantile(from_middle_km, _CORE)].T)
    variances = sum(
        np.mean([_turn(directions, direction_deg) ** 2, (dips - dip_deg) ** 2], axis=1)
        for directions, dips in map(
            angles_deg, (_normal(resampled, stretch), _normal(core[None], stretch), others)
        )
    )
    sine, cosine = max(np.hypot(*normal[:2]), 1e-2), abs(normal[2])
    variances += np.square([_TURN_DEG / sine, np.hypot(_TURN_DEG, np.degrees(_STRAIN * sine * cosine))])
    return {
        "strike_deg": direction_deg - 90,
        "dip_deg": dip_deg,
        "dip_direction_deg": round(direction_deg, 3) % 360,
        **dict(zip(("strike_deg_sd", "dip_deg_sd"), np.sqrt(variances), strict=True)),
        "width_km": _extent_km(points_km @ np.cross(normal, [*_heading(direction_deg - 90), 0])),
        "thickness_km": float(np.std(points_km @ normal)),
    }


def _long_axis(points_km: Floats, resampled: Floats) -> dict[str, float]:
    """Of the epicentres. A line that plunges lies off the strike of any fault but a vertical one, which adds error."""
    north, east = np.linalg.eigh(resampled[:, :2, :2])[1][:, :, 1].T
    strikes = np.arctan2(east, north)
    # A strike is an axis, so angles are doubled to be averaged: 179° and 1° give 0°.
    strike_deg = np.degrees(np.angle(np.exp(2j * strikes).sum())) / 2
    sd_deg = np.std(_turn(np.degrees(strikes), strike_deg), ddof=1)
    if points_km.shape[1] == 3:
        slope = np.polyfit(points_km[:, :2] @ _heading(strike_deg), points_km[:, 2], 1)[0]
        off = np.arcsin(min(abs(slope) / np.tan(np.radians(_USUAL_DIP_DEG)), 1))
        sd_deg = np.linalg.norm([sd_deg, np.degrees(off), _TURN_DEG])
    return {"strike_deg": strike_deg, "strike_deg_sd": sd_deg}


def _normal(scatter: Floats, stretch: float) -> Floats:
    """By total least squares, in which an error in depth is ``stretch`` times one across."""
    normal = np.linalg.eigh(_squeezed(scatter, stretch))[1][..., 0] / [1, 1, stretch]
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def _squeezed(scatter: Floats, stretch: float) -> Floats:
    return scatter / np.outer([1, 1, stretch], [1, 1, stretch])


def _stretch(members: pd.DataFrame) -> float:
    """A horizontal error is that of two axes together."""
    for names in (
        ["relative_error_horizontal_km", "relative_error_depth_km"],
        ["horizontal_error_km", "depth_error_km"],
    ):
        errors = members.reindex(columns=names).apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if len(stated := errors[((errors > 0) & np.isfinite(errors)).all(axis=1)]):
            return float(np.clip(np.sqrt(2) * np.median(stated[:, 1] / stated[:, 0]), 1, 10))
    return _USUAL_STRETCH


def _is_measured(depth_km: Floats) -> Flags:
    """Events that a locator held at one depth, or left on a layer's top, would make a flat fault."""
    values, which, counts = np.unique(depth_km, return_inverse=True, return_counts=True)
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    held = (counts >= _HELD_SHARE * len(depth_km)) & (counts > _HELD_EXCESS * beside)
    return (np.isfinite(values) & ~held)[which]


def _rounding(values: Floats) -> float:
    """The last decimal place that any of them uses."""
    values = values[np.isfinite(values)]
    steps = (10.0**-decimals for decimals in range(6) if np.allclose(values, values.round(decimals), 0, 1e-9))
    return next(steps, 0.0)


def _turn(angle_deg: Any, from_deg: float) -> Any:
    """Between two axes, from -90 to 90."""
    return (angle_deg - from_deg + 90) % 180 - 90


def _heading(azimuth_deg: float) -> Floats:
    return np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))])


def _extent_km(along_km: Floats) -> float:
    """Of events spread evenly along a line, the middle 90% cover 90% of it."""
    return float(np.ptp(np.percentile(along_km, [5, 95])) / 0.9)
