"""The quickest ray between two points in flat layers, each with a linear gradient.

A ray is named by its apparent velocity v, the inverse of its horizontal slowness. Where the medium's velocity is
w, let c = sqrt(v² - w²). Across a thickness h the ray then advances by h (w1 + w2) / (c1 + c2), in the time
ln[w2 (v + c1) / (w1 (v + c2))] / gradient. The unknown is c where the path is fastest, in which the advance is
smooth. The time is stationary in v, so it is far more exact than the root.

``table[side, layer]`` has the columns below. Sides 0 and 1 are P and S, and 2 and 3 are the same upside down.
"""

import math

from mtzrf.catalog.tables import Floats
from mtzrf.workflow.kernels import kernel

Table = Floats

TOP, BOTTOM, VELOCITY, GRADIENT, FASTEST, FASTEST_ABOVE, VERTICAL_TIME, DELAYS = range(8)
"""From `DELAYS` on, a pair for each layer above: for rays that turn in this layer, the least delay from that
layer's bottom down to this one, and the least delay per km within it."""

_TOLERANCE = 1e-4  # of the distance; the time's error is about its square
_GRAZING_KM_S = 1e-7  # the least c, since the advance is infinite at 0
_STEPS = 60  # of Newton's method, at most
_CURVATURE_ALONE = 0.003  # a gradient per second that is too weak to fold the travel-time curve


@kernel()
def first_arrival(
    table: Table, side: int, distance: float, source: float, station: float
) -> tuple[float, float, float]:
    """The time, and its derivatives by distance and by the source's depth."""
    time, slowness, rate = math.inf, math.nan, math.nan
    for mirrored in range(2):
        upper, lower = min(source, station), max(source, station)
        first = 0
        while table[side, first, BOTTOM] <= upper:
            first += 1
        last = first
        w_upper = table[side, first, VELOCITY] + table[side, first, GRADIENT] * (
            upper - table[side, first, TOP]
        )
        fastest = w_upper
        while table[side, last, BOTTOM] <= lower:
            thickness = table[side, last, BOTTOM] - table[side, last, TOP]
            w_bottom = table[side, last, VELOCITY] + table[side, last, GRADIENT] * thickness
            last += 1
            fastest = max(fastest, max(w_bottom, table[side, last, VELOCITY]))
        w_lower = table[side, last, VELOCITY] + table[side, last, GRADIENT] * (lower - table[side, last, TOP])
        fastest = max(fastest, w_lower)
        w_source = w_lower if source > station else w_upper
        if not mirrored:
            time, slowness = _direct(table, side, first, upper, lower, distance, fastest)
            rate = math.sqrt(max(1 / w_source**2 - slowness**2, 0.0)) * (1 if source > station else -1)
        diving, turning = _diving(table, side, first, last, upper, lower, distance, fastest, time)
        if diving < time:
            time, slowness = diving, turning
            rate = math.sqrt(max(1 / w_source**2 - slowness**2, 0.0)) * (1 if mirrored else -1)
        if mirrored or max(table[side, first, FASTEST_ABOVE], table[side, first, VELOCITY]) <= fastest:
            break
        # Both ends lie under a faster lid, along which a ray may run.
        side, source, station = side + 2, -source, -station
    return time, slowness, rate


@kernel()
def _direct(
    table: Table, side: int, first: int, upper: float, lower: float, distance: float, fastest: float
) -> tuple[float, float]:
    """The time and slowness of the best path that stays between the two depths."""
    if lower - upper < 1e-9:
        return distance / fastest, 1 / fastest
    # The advance is concave in 1 / c, so Newton's steps from the straight ray never overshoot.
    distance = max(distance, 1e-9)
    c = max(fastest * (lower - upper) / distance, _GRAZING_KM_S)
    for _ in range(_STEPS):
        advance, slope = _advance(table, side, first, upper, lower, fastest, c)
        c = max(c / (1 + (advance - distance) / (slope * c)), _GRAZING_KM_S)
        if distance - advance <= _TOLERANCE * distance or c == _GRAZING_KM_S:
            break
    slowness = 1 / math.sqrt(fastest**2 + c**2)
    return slowness * distance + _delay(table, side, first, upper, lower, fastest, c), slowness


@kernel()
def _diving(
    table: Table,
    side: int,
    first: int,
    last: int,
    upper: float,
    lower: float,
    distance: float,
    fastest: float,
    time: float,
) -> tuple[float, float]:
    """The time and slowness of the best turning, head or diffracted wave from below, if it beats ``time``."""
    slowness = math.nan
    for layer in range(last, table.shape[1]):
        if 2 * (table[side, layer, VERTICAL_TIME] - table[side, min(last + 1, layer), VERTICAL_TIME]) > time:
            break
        above, w_max = fastest, table[side, layer, FASTEST]
        top, gradient = max(table[side, layer, TOP], lower), table[side, layer, GRADIENT]
        if w_max <= above or (layer == last and gradient <= 0):
            continue
        fastest = w_max
        least = distance / w_max
        for end, depth in ((first, upper), (last, lower)):
            least += table[side, layer, DELAYS + 2 * end]
            least += table[side, layer, DELAYS + 2 * end + 1] * (table[side, end, BOTTOM] - depth)
        if least >= time:
            continue
        w_top = table[side, layer, VELOCITY] + gradient * (top - table[side, layer, TOP])
        w_min = max(w_top, above)
        c_max = min(math.sqrt(max(w_max**2 - w_min**2, 0.0)), gradient * distance / 2)
        c_max = max(c_max, _GRAZING_KM_S)
        # The advance may rise, fall and rise with c, so a strong gradient is searched from both ends.
        for search in range(2 if gradient > _CURVATURE_ALONE else 1):
            c, found = _GRAZING_KM_S if search else c_max, False
            for _ in range(_STEPS):
                advance, slope = _advance(table, side, first, upper, lower, w_min, c)
                leg, leg_slope = _advance(table, side, last, lower, top, w_min, c)
                if gradient > 0:
                    c_top = math.sqrt(c**2 + (w_min**2 - w_top**2))
                    leg, leg_slope = leg + c_top / gradient, leg_slope + c / (c_top * gradient)
                short, slope = distance - advance - 2 * leg, slope + 2 * leg_slope
                if slope <= 0:
                    found = short >= 0
                    break
                before, c = c, min(max(c + short / slope, _GRAZING_KM_S), c_max)
                found = short >= 0 or (-short <= _TOLERANCE * distance and c > _GRAZING_KM_S)
                if c == before or abs(short) <= _TOLERANCE * distance:
                    break
            if not found:
                continue
            v = math.sqrt(w_min**2 + c**2)
            leg = _delay(table, side, last, lower, top, w_min, c)
            if gradient > 0:
                cosine = math.sqrt(c**2 + (w_min**2 - w_top**2)) / v
                leg += (math.atanh(cosine) - cosine) / gradient
            arrival = distance / v + _delay(table, side, first, upper, lower, w_min, c) + 2 * leg
            if arrival < time:
                time, slowness = arrival, 1 / v
    return time, slowness


@kernel()
def _advance(
    table: Table, side: int, layer: int, upper: float, lower: float, fastest: float, c: float
) -> tuple[float, float]:
    """The horizontal distance covered between two depths, and its derivative by c."""
    advance = slope = 0.0
    while upper < lower:
        thickness = min(lower, table[side, layer, BOTTOM]) - upper
        w1 = table[side, layer, VELOCITY] + table[side, layer, GRADIENT] * (upper - table[side, layer, TOP])
        w2 = w1 + table[side, layer, GRADIENT] * thickness
        c1 = math.sqrt(c**2 + max(fastest**2 - w1**2, 0.0))
        c2 = math.sqrt(c**2 + max(fastest**2 - w2**2, 0.0))
        part = thickness * (w1 + w2) / ((c1 + c2) * c1 * c2)
        advance += part * c1 * c2
        slope -= part * c
        upper = table[side, layer, BOTTOM]
        layer += 1
    return advance, slope


@kernel()
def _delay(
    table: Table, side: int, layer: int, upper: float, lower: float, fastest: float, c: float
) -> float:
    """The time between two depths, less the advance over v."""
    v, delay = math.sqrt(fastest**2 + c**2), 0.0
    while upper < lower:
        thickness = min(lower, table[side, layer, BOTTOM]) - upper
        w1 = table[side, layer, VELOCITY] + table[side, layer, GRADIENT] * (upper - table[side, layer, TOP])
        w2 = w1 + table[side, layer, GRADIENT] * thickness
        c1 = math.sqrt(c**2 + max(fastest**2 - w1**2, 0.0))
        c2 = math.sqrt(c**2 + max(fastest**2 - w2**2, 0.0))
        tangent = (w1 + w2) / (c1 + c2)
        # The logarithm is ln(1 + y), written so that a vanishing gradient loses no digits.
        per_km = (v + c1 + w1 * tangent) / (w1 * (v + c2))
        y = (w2 - w1) * per_km
        series = 1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4 - y * (1 / 5 - y * (1 / 6)))))
        delay += thickness * (per_km * (series if abs(y) < 0.02 else math.log(1 + y) / y) - tangent / v)
        upper = table[side, layer, BOTTOM]
        layer += 1
    return delay
