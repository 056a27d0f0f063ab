"""How far b and Omori's p lie from the truth when small events are missed, by default and with one Mc."""

from functools import partial

import numpy as np
import pandas as pd

from mtzrf.catalog import stats
from mtzrf.catalog.statistics.omori import quoted
from mtzrf.catalog.synthetic.thresholds import aftershocks, improving_network

N_CATALOGS, MOST_BIAS = 40, 0.05
CASES = {
    "Aftershocks": aftershocks,
    "An improving network": partial(improving_network, n=8000),
    "A blurred threshold": partial(improving_network, early=1, blur=0.25, n=2000),
}


def main() -> bool:
    rows = {
        name: pd.DataFrame(_measured(make(seed)) for seed in range(N_CATALOGS)).mean()
        for name, make in CASES.items()
    }
    print(
        f"Means of {N_CATALOGS} catalogs, with b = 1 and p = 1.1",
        (table := pd.DataFrame(rows).T).round(3).to_string(),
        sep="\n",
    )
    return bool((table["b"] - 1).abs().max() < MOST_BIAS)


def _measured(events: pd.DataFrame) -> dict[str, float]:
    found, thesis = (stats(events, preset=name, simulations=0).summary for name in ("default", "thesis"))
    return {
        **{name: found[name] for name in ("n_events", "b", "b_positive")},
        "within 1.96 b_total": abs(found["b"] - 1) < 1.96 * found["b_total"],
        "p": quoted(found["omori"])["p"] if found["omori"] else np.nan,
        "b, thesis": thesis["b"],
        "p, thesis": quoted(thesis["omori"])["p"] if thesis["omori"] else np.nan,
    }
