"""A year of earthquakes with a main shock: an ETAS cascade in time and space, seen by an imperfect network."""

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import Frame

START = pd.Timestamp("2024-01-01", tz="UTC")
TRUTH = {"mc": 1.5, "b": 1.0, "mu": 2.0, "k": 3.0, "alpha": 1.6, "c": 0.01, "p": 1.2}
MAIN_SHOCK_DAY, MAIN_SHOCK_MAGNITUDE = 200.0, 5.8
SHADOW, SHADOW_STRIKE_DEG, SHADOW_FACTORS = pd.Timestamp("2024-03-01", tz="UTC"), 140.0, (0.3, 2.0)

_FRAME = Frame(37.0, -104.9)
_HALF_WIDTH_KM = 40.0
_LARGEST = 5.0


def cascade(seed: int, duration_days: float = 366.0, main_shock: bool = True) -> pd.DataFrame:
    """Events from the model of `TRUTH`, with each one's ``generation``: 0 for the background."""
    rng, (mc, b, mu, k, alpha, c, p) = np.random.default_rng(seed), TRUTH.values()

    def magnitudes(n: int) -> np.ndarray:
        return np.round(mc - 0.05 - np.log10(rng.uniform(10 ** (-b * (_LARGEST - mc)), 1, n)) / b, 1)

    n = rng.poisson(mu * duration_days)
    places = rng.uniform(-_HALF_WIDTH_KM, _HALF_WIDTH_KM, (2, n))
    parents = np.array([rng.uniform(0, duration_days, n), magnitudes(n), *places, np.zeros(n)])
    if main_shock:
        parents = np.column_stack([parents, [MAIN_SHOCK_DAY, MAIN_SHOCK_MAGNITUDE, 5, 15, 0]])
    generations = []
    while parents.size:
        generations.append(parents)
        n_children = rng.poisson(k * c / (p - 1) * np.exp(alpha * (parents[1] - mc)))
        day, magnitude, east, north, generation = np.repeat(parents, n_children, 1)
        day += c * rng.pareto(p - 1, len(day))
        offset = 0.01 * 10 ** (0.45 * magnitude) * rng.standard_t(3, (2, len(day)))
        children = np.array([day, magnitudes(len(day)), east + offset[0], north + offset[1], generation + 1])
        parents = children[:, day < duration_days]
    day, magnitude, east, north, generation = np.hstack(generations)
    latitude, longitude = _FRAME.to_degrees(east, north)
    events = pd.DataFrame(
        {
            "time": START + pd.TimedeltaIndex((day * 86_400e6).astype("timedelta64[us]")),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": rng.uniform(3, 9, len(day)).round(2),
            "magnitude": magnitude,
            "generation": generation.astype(int),
        }
    )
    return events.sort_values("time", ignore_index=True)


def sequence_events() -> pd.DataFrame:
    """With a tail of smaller events, of which fewer are detected the smaller they are. They trigger nothing."""
    rng, events = np.random.default_rng(1), cascade(seed=1)
    small = cascade(seed=2, main_shock=False).query("generation == 0")
    small = small.assign(magnitude=np.round(TRUTH["mc"] - 0.1 * rng.geometric(0.3, len(small)), 1))
    events = pd.concat([events, small]).sort_values("time", ignore_index=True)
    return events.assign(event_id=1 + events.index)[["event_id", *events.columns]]


def shadowed_fault(seed: int = 0, factors: tuple[float, float] = SHADOW_FACTORS) -> pd.DataFrame:
    """A fault, from 46 days before a change of stress to 31 after, which scales the rate of each of its halves.

    In the north-west half, 16 days before the change, an M 3.5 starts aftershocks that decay with p = 1.1.
    """
    rng, c, p = np.random.default_rng(seed), 0.02, 1.1
    n_steady = rng.poisson(4 * 77 * max(1, *factors))
    delay = c * rng.pareto(p - 1, rng.poisson(900 * max(1, *factors)))
    day = np.r_[rng.uniform(-46, 31, n_steady), delay - 16]
    along = np.r_[rng.uniform(-30, 30, n_steady), rng.normal(-20, 0.7, len(delay))]
    factor = np.where(day < 0, 1, np.where(along < 0, *factors))
    kept = (day < 31) & (rng.random(len(day)) * max(1, *factors) < factor)
    day, along = np.r_[-16, day[kept]], np.r_[-20, along[kept]]
    across, strike = rng.normal(0, 0.3, len(day)), np.radians(SHADOW_STRIKE_DEG)
    latitude, longitude = _FRAME.to_degrees(
        along * np.sin(strike) + across * np.cos(strike), along * np.cos(strike) - across * np.sin(strike)
    )
    magnitude = np.minimum(0.45 + rng.exponential(np.log10(np.e), len(day) - 1), 3.2).round(1)
    events = pd.DataFrame(
        {
            "time": SHADOW + pd.TimedeltaIndex((day * 86_400e6).astype("timedelta64[us]")),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": rng.uniform(3, 9, len(day)).round(2),
            "magnitude": np.r_[3.5, magnitude],
        }
    )
    return events.sort_values("time", ignore_index=True)


def regions() -> pd.DataFrame:
    corners = [
        ("north", 37.0, -105.4),
        ("north", 37.4, -104.4),
        ("south", 36.6, -105.4),
        ("south", 37.0, -104.4),
    ]
    return pd.DataFrame(corners, columns=["region", "latitude", "longitude"])
