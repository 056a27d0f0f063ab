"""Hold the label, sign and scale of each ready-made receiver function against its direct P.

One noisy trace proves little, so all of a station's are judged together, or else all that a package made.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.records.notices import some
from mtzrf.records.rf_headers import ReadyMade
from mtzrf.records.rf_shapes import TAIL_FROM_S, TAIL_STEP_S, direct_of, dominance

Key = tuple[object, ...]

# The direct P over the crust's largest arrival. It is 3 to 5 on a radial from hard rock, and under 1 on Q.
_CLEAR, _ONLY_RADIAL, _ONLY_SOURCE = 1.5, 2.5, 25.0
_LEAST_RADIAL = 0.2  # the direct P's R/Z is 0.3 at 90 degrees, and a wrong angle leaves under 0.15 of it on Q
_FAINT = 0.3  # of the radial's direct P: more than dip, or a sensor within 15 degrees, puts on the transverse
_AGREED = 0.5  # in a mean of traces that each peak at one
_FEWEST = 3  # two could agree by chance
_FEWEST_FOR_NOISE = 10
_SIGMAS = 4.0  # which noise seldom reaches at any of a dozen lags
_SURFACE_VS_KM_S = 3.46  # of ak135
_PLAUSIBLE_AREA = 0.55, 1.8  # of the direct P's, over ak135's: from weathered rock to a basin's conversions
_LEAST_CODA = 0.01  # of the direct P: with less, the late lags hold single arrivals, and have no level
_FADED = 0.6  # of the size from 30 to 50 s, which is a third of the power


class Checked(NamedTuple):
    functions: list[ReadyMade]
    signs: list[int]  # that make each point away from the source
    warnings: list[str]


def check_labels(functions: list[ReadyMade], sets: list[list[int]], slowness_s_km: list[float]) -> Checked:
    """Each of the ``sets`` is the rows of one record's components. Slowness is NaN for a record out of range."""
    judge = _Judge(functions, sets, slowness_s_km)
    judge.name_the_unnamed()
    judge.exchange_radials_and_transverses()
    judge.find_radials_among_q()
    judge.find_signs()
    judge.find_missing_direct_p()
    judge.find_scales()
    judge.find_fading()
    warnings = [f"{some(sorted(names))}: {text}" for text, names in judge.told.items()]
    return Checked(judge.functions, judge.signs, warnings)


def with_shared_gaussians(functions: list[ReadyMade]) -> list[ReadyMade]:
    """PyGLImER's Gaussian is told from each spectrum, and a station's were all made by one method."""
    pulses: dict[Key, Counter[tuple[float | None, float | None]]] = {}
    for function in functions:
        if function.package == "PyGLImER":
            pulses.setdefault(function.piece.channel[:2], Counter())[function.gaussian, function.area] += 1
    usual = {station: max(sorted(own, key=repr), key=own.__getitem__) for station, own in pulses.items()}

    def shared(function: ReadyMade) -> ReadyMade:
        gaussian, area = usual[function.piece.channel[:2]]
        return function._replace(gaussian=gaussian, area=area)

    return [shared(function) if function.package == "PyGLImER" else function for function in functions]


def _kind(function: ReadyMade) -> Key:
    return function.package, function.component, function.gaussian


def _station(function: ReadyMade) -> Key:
    return *_kind(function), *function.piece.channel[:2]


class _Judge:
    def __init__(self, functions: list[ReadyMade], sets: list[list[int]], slowness_s_km: list[float]) -> None:
        self.functions, self._sets, self._slowness_s_km = list(functions), sets, slowness_s_km
        self.signs = [1] * len(functions)
        self.told: dict[str, set[str]] = {}
        self._is_sound = [
            f.phase == "P" and any(f.shape.start) and math.isfinite(p) and not f.is_refused
            for f, p in zip(functions, slowness_s_km, strict=True)
        ]

    def name_the_unnamed(self) -> None:
        """Of one record's files, the transverse has the least direct P. The others are radials, or else SV."""
        for rows in self._sets:
            if unnamed := [row for row in rows if not self.functions[row].component]:
                self._name_within(unnamed, rows)
        for rows in self._groups(_kind, ""):
            # Noise hides the direct P of many records, and only PyGLImER's default is a frame without one.
            is_sv = (
                self.functions[rows[0]].package == "PyGLImER" and abs(dominance(self._mean(rows))) < _CLEAR
            )
            self._change(rows, component="SV" if is_sv else "R")
        self._change((row for row, f in enumerate(self.functions) if not f.component), component="R")

    def exchange_radials_and_transverses(self) -> None:
        pairs = self._transverses()
        for rows in list(self._groups(_station, "R")):
            paired = [row for row in rows if row in pairs]
            others = [pairs[row] for row in paired]
            if (
                paired
                and self._usual_direct(paired) < _FAINT * self._usual_direct(others)
                and abs(dominance(self._mean(others))) > _CLEAR
            ):
                self._change(paired, component="T")
                self._change(others, component="R")
                self._tell(rows, "the direct P is on the transverse, so that is taken for the radial")

    def find_radials_among_q(self) -> None:
        for rows, mean in list(self._stations("Q", "SV")):
            heights = [f.peak / f.unit_height for f in map(self.functions.__getitem__, rows)]
            if dominance(mean) > _ONLY_RADIAL and np.median(heights) > _LEAST_RADIAL:
                self._change(rows, component="R")
                self._tell(rows, "Q or SV has the direct P of a radial, and is taken for one")

    def find_signs(self) -> None:
        """A Q or SV decides if it is clear, or else its station, or else its kind: noise would turn many wrongly."""
        kinds = {_kind(self.functions[rows[0]]): rows for rows in self._groups(_kind, "Q", "SV", "R")}
        evidence = {key: self._upright(rows) for key, rows in kinds.items()}
        for rows in self._groups(_station, "Q", "SV"):
            shared = (self._upright(rows), 3.5), (evidence[_kind(self.functions[rows[0]])], 1.5)
            for row in rows:
                votes = (self.functions[row].shape.upright, _SIGMAS), *shared
                if next((value for value, enough in votes if abs(value) >= enough), 1) < 0:
                    self.signs[row] = -1
                    self._tell(
                        [row], "Q or SV has a negative conversion from the Moho, so its sign is reversed"
                    )
        for rows, mean in self._stations("R"):
            is_enough = len(kinds[_kind(self.functions[rows[0]])]) >= _FEWEST
            if is_enough and dominance(mean) < -_CLEAR and direct_of(mean) < -_AGREED:
                for row in rows:
                    self.signs[row] = -1
                self._tell(rows, "the radials have a negative direct P, so their sign is reversed")

    def find_missing_direct_p(self) -> None:
        pairs = self._transverses()
        for rows, mean in self._stations("R"):
            if dominance(mean) < _CLEAR or direct_of(mean) < _AGREED:
                self._change(rows, lacks_direct_p=True)
            elif len(rows) >= _FEWEST:
                # A sensor that was turned for a time has the rest of its direct P on the transverse.
                sizes = [math.hypot(self._direct(row), self._direct(pairs.get(row))) for row in rows]
                least = _FAINT * float(np.median(sizes))
                faint = [row for row, size in zip(rows, sizes, strict=True) if size < least]
                self._change(
                    faint, mislabelled="it has under a third of its station's, as a transverse would"
                )
        for rows in self._groups(_kind, "Q", "SV"):
            stations: dict[Key, list[int]] = {}
            for row in rows:
                stations.setdefault(_station(self.functions[row]), []).append(row)
            groups = [group for group in (rows, *stations.values()) if len(group) >= _FEWEST_FOR_NOISE]
            if groups and not any(map(self._agree, groups)):
                self._change(rows, mislabelled="those of its kind show no crust in common, like transverses")

    def find_scales(self) -> None:
        """Pulses that should have unit area, and whose direct P shows another."""
        pairs = self._transverses()
        for rows in self._groups(_kind, "R"):
            width = self.functions[rows[0]].gaussian
            rows = [row for row in rows if not self.functions[row].is_rescaled]
            areas = [
                math.hypot(
                    *(self.functions[one].shape.area for one in (row, pairs.get(row)) if one is not None)
                )
                / math.tan(2 * math.asin(_SURFACE_VS_KM_S * self._slowness_s_km[row]))
                for row in rows
                if not self.functions[row].lacks_direct_p
            ]
            if not (width and width >= 1 and areas):  # a broader pulse spills out of the area
                continue
            area, of_unit_height = float(np.median(areas)), math.sqrt(math.pi) / width
            if abs(math.log(of_unit_height)) > 0.25 and abs(area / of_unit_height - 1) < 0.1:
                self._change(rows, area=of_unit_height)
            elif area and not _PLAUSIBLE_AREA[0] < area < _PLAUSIBLE_AREA[1]:
                self._change(rows, area=area)

    def find_fading(self) -> None:
        """Deconvolution in a short window loses the late conversions, and the noise fades with them."""
        for rows in self._groups(_kind, "R", "Q", "SV"):
            short = [row for row in rows if self.functions[row].shape.tail and not self.functions[row].kept]
            if len(short) < _FEWEST_FOR_NOISE:
                continue
            shapes = [self.functions[row].shape for row in short]
            count = int(np.median([len(shape.tail) for shape in shapes]))
            tails = [np.divide(s.tail[:count], np.abs(s.start).max()) for s in shapes if len(s.tail) >= count]
            tail = np.median(tails, axis=0)
            level = tail[:4].mean()
            last = int(np.flatnonzero(tail >= _FADED * level)[-1])
            if level > _LEAST_CODA and tail[-1] < level / 2:
                fades_s = TAIL_FROM_S + TAIL_STEP_S * (last + 1)
                self._change(short, fades_s=fades_s)
                self._tell(
                    short, f"the receiver functions fade after {fades_s:g} s, so later lags are not used"
                )

    def _name_within(self, unnamed: list[int], rows: list[int]) -> None:
        for row in unnamed:
            if dominance(self.functions[row].shape.start) > _ONLY_SOURCE and len(rows) > 1:
                self._change([row], component="Z")
        rivals = [row for row in rows if self.functions[row].component in ("", "R")]
        upright = {row: abs(self.functions[row].shape.upright) for row in rivals}
        if (
            max(upright.values(), default=0) >= _SIGMAS
        ):  # an SV, beside which one with no Moho is its transverse
            self._change(
                (
                    row
                    for row in unnamed
                    if upright.get(row, _SIGMAS) < _SIGMAS / 2 and not self._is_radial(row)
                ),
                component="T",
            )
            rivals = [row for row in rivals if self.functions[row].component != "T"]
        best = max(rivals, key=lambda row: abs(self._direct(row)), default=None)
        if best is None or abs(dominance(self.functions[best].shape.start)) < 1:
            return
        for row in (row for row in unnamed if row in rivals):
            share, own = self._direct(row) / self._direct(best), dominance(self.functions[row].shape.start)
            if share < _FAINT or (share < 2 * _FAINT and abs(own) < _CLEAR):
                self._change([row], component="T")

    def _groups(self, key: Callable[[ReadyMade], Key], *components: str) -> Iterable[list[int]]:
        groups: dict[Key, list[int]] = {}
        for row, function in enumerate(self.functions):
            if function.component in components and self._is_sound[row]:
                groups.setdefault(key(function), []).append(row)
        return groups.values()

    def _stations(self, *components: str) -> Iterator[tuple[list[int], list[float]]]:
        """The rows of each station, with their mean; or with that of their kind, if they are too few."""
        kinds = {
            _kind(self.functions[rows[0]]): self._mean(rows) for rows in self._groups(_kind, *components)
        }
        for rows in self._groups(_station, *components):
            yield rows, self._mean(rows) if len(rows) >= _FEWEST else kinds[_kind(self.functions[rows[0]])]

    def _starts(self, rows: list[int]) -> NDArray[np.float64]:
        """Each at a peak of one."""
        starts = np.array([self.functions[row].shape.start for row in rows])
        return starts / np.abs(starts).max(axis=1, keepdims=True)

    def _mean(self, rows: list[int]) -> list[float]:
        return list(np.array([self.signs[row] for row in rows]) @ self._starts(rows) / len(rows))

    def _agree(self, rows: list[int]) -> bool:
        """Whether they share some arrival: as they are, or with the signs of those that are clearly reversed."""
        own = np.array([-1 if self.functions[row].shape.upright <= -_SIGMAS else 1 for row in rows])
        return any(
            (np.abs(starts.mean(axis=0)) * len(rows) ** 0.5 > _SIGMAS * starts.std(axis=0, ddof=1)).any()
            for starts in (self._starts(rows), own[:, None] * self._starts(rows))
        )

    def _transverses(self) -> dict[int, int]:
        """The row of each radial's transverse, where the two have one scale."""
        pairs = {}
        for rows in self._sets:
            usable = [row for row in rows if self._is_sound[row] and not self.functions[row].is_rescaled]
            by_name = {self.functions[row].component: row for row in usable}
            if "R" in by_name and "T" in by_name:
                pairs[by_name["R"]] = by_name["T"]
        return pairs

    def _is_radial(self, row: int) -> bool:
        return abs(dominance(self.functions[row].shape.start)) > _CLEAR

    def _direct(self, row: int | None) -> float:
        return 0.0 if row is None else self.functions[row].shape.direct

    def _usual_direct(self, rows: list[int]) -> float:
        return float(np.median([abs(self._direct(row)) for row in rows]))

    def _upright(self, rows: list[int]) -> float:
        return (
            math.fsum(min(max(self.functions[row].shape.upright, -3), 3) for row in rows) / len(rows) ** 0.5
        )

    def _change(self, rows: Iterable[int], **changes: object) -> None:
        for row in rows:
            self.functions[row] = self.functions[row]._replace(**changes)  # type: ignore[arg-type]

    def _tell(self, rows: list[int], text: str) -> None:
        self.told.setdefault(text, set()).update(
            ".".join(self.functions[row].piece.channel[:2]) for row in rows
        )
