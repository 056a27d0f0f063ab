"""What an image needs of the migration: one block at a time, with piercing points at any depth."""

import numpy as np
import pandas as pd
import pytest

from mtzrf.earth import distance_deg
from mtzrf.migration import DEPTH_KM, Migration, StackSettings, weigh

SETTINGS = StackSettings(crust={"estimate": False})


@pytest.fixture(scope="module")
def migration(noisy_functions):
    pieces = [noisy_functions.isel(record=slice(start, start + 70)) for start in range(0, 350, 70)]
    return Migration.of(lambda: pieces, SETTINGS)


def test_a_sum_over_the_blocks_shows_the_410_and_the_660(migration):
    weight, (sums, totals), sizes = (
        weigh(migration.depth_traces(), SETTINGS),
        np.zeros((2, len(DEPTH_KM))),
        [],
    )
    for rows, block in migration:
        traces, mask = block.traces()
        sums += weight[rows] @ (mask * traces)
        totals += weight[rows] @ mask**2
        sizes.append(len(traces))
    assert sizes == [128, 128, 94]
    stack = pd.Series(sums / totals, DEPTH_KM)
    assert [stack.loc[350:470].idxmax(), stack.loc[600:720].idxmax()] == pytest.approx([416, 667], abs=6)


def test_piercing_points_move_towards_the_source_with_depth(migration):
    _, block = next(iter(migration))
    records = block.records(pierced_km=(300, 520, 720))
    station = records["station_latitude"], records["station_longitude"]
    away_deg = [
        distance_deg(*station, records[f"latitude_{km}"], records[f"longitude_{km}"])
        for km in (300, 520, 720)
    ]
    assert (np.diff(away_deg, axis=0) > 0.3).all()
