"""Leave out the stations that would spoil a fit: a wrong gain, a reversed sensor, or only noise."""

import numpy as np

from mtzrf.catalog.sources.tensors.inversion import Equations, Fit, Flags, at_shifts, search, solve
from mtzrf.catalog.sources.tensors.plan import Reason

FEWEST_STATIONS = 3

_WILD, _WRONG_GAIN = 10.0, 3.0  # ratios of amplitude: to the median station's, and to what the others predict
_LEAST_REDUCTION, _GOOD_REDUCTION = 0.25, 0.5


def screen(equations: Equations, used: Flags) -> tuple[Flags, dict[int, Reason]]:
    """The traces that are kept, and why each station lost any."""
    used, reasons = used.copy(), {}
    if used.any(1).sum() >= FEWEST_STATIONS:
        # One such station would draw the whole fit to itself. The weights have taken out distance.
        size = np.sqrt(np.sum(equations.dd.mean(-1) * used, 1) / np.maximum(used.sum(1), 1))
        ratio = size / np.median(size[used.any(1)])
        for station in np.flatnonzero(used.any(1) & ((ratio > _WILD) | (ratio < _WILD**-2))).tolist():
            vertical = np.sqrt(equations.dd[station, 0].mean()) * ratio[station] / size[station]
            used[station, int(ratio[station] > _WILD > vertical) :] = False
            reasons[station] = Reason("amplitude", f"{ratio[station]:.2g} times the median station's")
    while used.any(1).sum() > FEWEST_STATIONS:
        station, why, keep_vertical = _worst(equations, search(equations, used), used)
        if not why:
            break
        used[station, int(keep_vertical) :] = False
        reasons[station] = why
    return used, reasons


def _worst(equations: Equations, fit: Fit, used: Flags) -> tuple[int, Reason | None, bool]:
    """Of the stations that fail against the tensor of the others, that with the largest misfit."""
    depth = fit.reduction.argmax()
    gg, gd, _ = (part[depth] for part in at_shifts(equations, fit.shifts, used))
    others = solve(gg.sum(0) - gg, gd.sum(0) - gd)

    def judged(traces: Flags) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gg, gd, dd = (part[depth] for part in at_shifts(equations, fit.shifts, traces))
        predicted = np.einsum("su,suv,sv->s", others, gg, others)
        misfit = dd - 2 * np.vecdot(others, gd) + predicted
        with np.errstate(divide="ignore", invalid="ignore"):
            return misfit, 1 - misfit / dd, np.sqrt(dd / predicted)

    misfit, reduction, ratio = judged(used)
    fails = used.any(1) & ((reduction < _LEAST_REDUCTION) | (ratio > _WRONG_GAIN))
    # One near a node fits poorly too, but does no harm, and tells where the node is.
    fails &= misfit >= np.median(misfit[used.any(1)])
    if not fails.any():
        return 0, None, False
    station = int(np.where(fails, misfit, -np.inf).argmax())
    # Tilt makes horizontals noisy at long periods, and spares the vertical.
    vertical = judged(used & [True, False, False])[1][station]
    keep_vertical = bool(used[station, 1:].any() and vertical > _GOOD_REDUCTION)
    if not 1 / _WRONG_GAIN < ratio[station] < _WRONG_GAIN:
        why = Reason("amplitude", f"{ratio[station]:.2g} times what the others predict")
        return station, why, keep_vertical
    return station, Reason("poor fit"), keep_vertical
