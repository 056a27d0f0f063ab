"""What prepared records and supplied Green's functions hold, which their files seldom say.

Herrmann's recipes make velocity, and TDMT's displacement. One taken for the other is a quarter of a cycle out, which
the stations' shifts round up to half a cycle: the fit is fair, and P and T are swapped.
"""

import logging
import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from mtzrf.catalog.planes import decompose
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors.inversion import search
from mtzrf.catalog.sources.tensors.plan import METRES
from mtzrf.catalog.sources.tensors.solving import Event, Problem, pose
from mtzrf.catalog.sources.tensors.stations import Greens, is_prepared
from mtzrf.catalog.tables import Floats
from mtzrf.records.continuous import Waveforms
from mtzrf.records.responses import Responses

logger = logging.getLogger(__name__)

_EVENTS = 3  # that decide for all
_MARGIN = 2.0  # of χ², by which another reading must beat the stated one: the odds are then about 3 to 1
# Millimetres are 0.67 in Mw from centimetres, which a catalog's magnitude cannot tell from its own error.
_UNITS = ("cm", "m", "um", "nm")
_SAME_MW = 0.5  # as much as magnitude scales usually differ


def settled(
    settings: MomentTensorSettings,
    responses: Responses,
    greens: Greens,
    waveforms: Waveforms,
    events: Iterable[Event],
) -> MomentTensorSettings:
    """With the motions and the unit that best explain the first few events that can be fitted."""
    prepared = any(is_prepared(waveforms, station) for station in waveforms.stations)
    readings = _readings(settings, greens, prepared)
    asks_unit = prepared and settings.prepared_unit == "auto"
    if len(readings) == 1 and not asks_unit:
        return readings[0]
    tried = (_tried(readings, responses, greens, event) for event in events)
    if not (found := list(islice((one for one in tried if one is not None), _EVENTS))):
        return readings[0]
    costs, excess_mw = np.swapaxes(found, 0, 1)
    best = int(np.argmin(costs.sum(0) + _MARGIN * (np.arange(len(readings)) > 0)))
    chosen = readings[best]
    for name, what in (("greens_motion", "Green's functions"), ("prepared_motion", "prepared records")):
        if (motion := getattr(chosen, name)) != getattr(readings[0], name):
            logger.warning(
                "The %s fit best as %s, and are taken to be that; %s overrules it", what, motion, name
            )
    return _with_unit(chosen, excess_mw[:, best]) if asks_unit else chosen


def _readings(settings: MomentTensorSettings, greens: Greens, prepared: bool) -> list[MomentTensorSettings]:
    """The stated one first. Velocity on both sides gives the tensor that displacement on both does."""
    stated = {"greens_motion": greens.motion, "prepared_motion": "displacement"}
    stated = {name: motion for name, motion in stated.items() if getattr(settings, name) == "auto"}
    changes: list[dict[str, str]] = [{}]
    if greens.supplied and "greens_motion" in stated:
        changes += [
            {"greens_motion": other} for other in ("displacement", "velocity") if other != greens.motion
        ]
    if prepared and "prepared_motion" in stated:
        changes += [{"prepared_motion": "velocity"}]
    return [settings.model_copy(update=stated | change) for change in changes]


def _tried(
    readings: list[MomentTensorSettings], responses: Responses, greens: Greens, event: Event
) -> Floats | None:
    """For each reading, its cost, and its Mw less the catalog's. All fit the traces that any of them keeps."""
    problems = []
    for reading in readings:
        problem = pose(responses, greens, reading, event, greens.depths_km(event.depth_km))
        if not isinstance(problem, Problem):
            return None
        problems.append(problem)
    used, rows = np.any([problem.used for problem in problems], axis=0), []
    for problem in problems:
        fit = search(problem.equations, used)
        best = fit.cost.argmin()
        rows.append((fit.cost[best], decompose(fit.unknowns[best] @ problem.basis).mw - event.magnitude))
    return np.transpose(rows)


def _with_unit(settings: MomentTensorSettings, excess_mw: Floats) -> MomentTensorSettings:
    known = excess_mw[np.isfinite(excess_mw)]
    for unit in _UNITS if len(known) else ():
        if abs(np.median(known) + math.log10(METRES[unit] / METRES["auto"]) / 1.5) < _SAME_MW:
            if unit != "cm":
                logger.warning(
                    "The prepared records give the catalog's magnitude in %s, and are taken to be in that unit; "
                    "prepared_unit overrules it",
                    unit,
                )
            return settings.model_copy(update={"prepared_unit": unit})
    return settings
