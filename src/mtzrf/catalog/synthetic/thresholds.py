"""Catalogs with b = 1, recorded above a threshold that is blurred, or moves."""

from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.synthetic.sequence import START
from mtzrf.catalog.tables import Floats


def table(days: Floats, magnitude: Floats, **columns: Any) -> pd.DataFrame:
    times = START + pd.to_timedelta(days, "D")
    return pd.DataFrame({"time": times, "magnitude": np.round(magnitude, 1), **columns})


def sizes(rng: np.random.Generator, n: int, b: float = 1.0) -> Floats:
    """Magnitudes that round to 0.5 or more."""
    return 0.45 + rng.exponential(np.log10(np.e) / b, n)


def aftershocks(seed: int, n: int = 40_000) -> pd.DataFrame:
    """A month after an M 6.5 at day 0, with p = 1.1, under a threshold that falls with the logarithm of time."""
    rng = np.random.default_rng(seed)
    days = 0.01 * rng.pareto(0.1, 2 * n)
    days = days[days < 30]
    magnitude = np.minimum(sizes(rng, len(days)), 6)
    seen = magnitude > np.maximum(1.5, 2 - 0.75 * np.log10(days)) + rng.normal(0, 0.15, len(days))
    return table(np.r_[0, days[seen]], np.r_[6.5, magnitude[seen]])


def improving_network(seed: int, early: float = 1.7, blur: float = 0.1, n: int = 30_000) -> pd.DataFrame:
    """A steady rate for 1,000 days, whose threshold falls to 1 on day 400."""
    rng = np.random.default_rng(seed)
    days, magnitude = rng.uniform(0, 1000, n), sizes(rng, n)
    seen = magnitude > np.where(days < 400, early, 1) + rng.normal(0, blur, n)
    return table(days[seen], magnitude[seen], latitude=36.0, longitude=-97.0)
