"""Station terms: the seconds that are added to a station's computed P and S times."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.catalog.tables import Floats, at_listed_stations, find_stations
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.tables import read_table
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

TERMS = ("p_term_s", "s_term_s")

_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 0.001}
_LARGEST_S = 30.0  # a larger delay is in another unit, or is no delay
_COLUMNS = [
    Column("station", ("sta", "code", "station_code"), kind="text"),
    *(
        Column(
            f"{wave}_term_s",
            (f"{wave}_delay", f"{wave}_correction", f"{wave}_corr", f"{wave}tcor"),
            required=False,
            limits=(-_LARGEST_S, _LARGEST_S),
            units=_SECONDS,
        )
        for wave in "ps"
    ),
]


def read_terms(path: str | Path, stations: pd.DataFrame, used: ArrayLike = ()) -> Floats:
    """The P and S terms of each listed station, 0 where the file has none. ``used`` are those that need one."""
    table = read_table(path, _COLUMNS)
    if table[list(TERMS)].isna().all(axis=None):
        raise InputError(f"{path}: has no station terms; give the columns station, p_term_s, s_term_s")
    table, position = at_listed_stations(table.drop_duplicates(), list(stations["station"]), "station terms")
    if repeated := sorted(set(table["station"][pd.Series(position).duplicated().to_numpy()])):
        raise InputError(f"{path}: gives different terms for {some(repeated)}; keep one row for each station")
    first = find_stations(stations["station"], list(stations["station"]))  # a station's sites share its terms
    if len(without := np.setdiff1d(first[np.asarray(used, int)], position)):
        names = some(list(stations["station"].iloc[without]))
        logger.warning("%s has no terms for %s, so they are taken as 0", path, names)
    terms_s = np.zeros((len(stations), 2))
    terms_s[position] = table[list(TERMS)].fillna(0).to_numpy()
    return terms_s[first]


def terms_table(
    stations: pd.DataFrame, terms_s: Floats, errors_s: Floats, counts: np.ndarray
) -> pd.DataFrame:
    """A row for each station, that of its site with most picks. The arrays have a column for P and one for S."""
    table = stations[["station", "latitude", "longitude", "elevation_m"]].reset_index(drop=True)
    table[list(TERMS)] = terms_s
    table[["p_error_s", "s_error_s"]] = errors_s
    table[["n_p", "n_s"]] = counts.astype(int)
    return table.loc[np.sort(pd.Series(counts.sum(axis=1)).groupby(table["station"]).idxmax())].reset_index(
        drop=True
    )
