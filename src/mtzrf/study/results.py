"""A table of results, read back: the summary, or a user's own."""

import json
import logging
from contextlib import suppress
from pathlib import Path

import pandas as pd

from mtzrf.drawing.values import read_values
from mtzrf.errors import InputError
from mtzrf.formats.columns import LATITUDE, LONGITUDE, Column, key
from mtzrf.inversion import rock
from mtzrf.inversion.summary import ARRAY_COLUMNS, LAYER_COLUMNS, PICKS, in_words, summarize_nothing
from mtzrf.inversion.wording import as_warnings, from_release
from mtzrf.models.quantities import ERROR_ENDS, estimated, known, total_error
from mtzrf.stacking.splitting import splitting_columns
from mtzrf.workflow.findings import Finding

logger = logging.getLogger(__name__)

_FOOTERS = ("total", "totals", "sum", "mean", "average")
_NAME = Column("array", ("array_name", "name", "station", "network", "site"), "text")
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "", "nan"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False)


def read_summary(path: Path) -> pd.DataFrame:
    """summary.csv, in which an array that failed may have no position."""
    return _tidy(path, read_values(path, _NAME, LATITUDE.optional(), LONGITUDE.optional()))


def full_summary(path: Path) -> pd.DataFrame:
    """summary.csv, if it still has all its seismic columns."""
    summary, usual = read_summary(path), in_words(summarize_nothing(dict.fromkeys(ARRAY_COLUMNS, 0))).columns
    optional = [*rock.COLUMNS, *PICKS, *LAYER_COLUMNS, *splitting_columns({}), "findings"]
    if len(absent := usual.difference([*summary.columns, *optional])):
        raise InputError(f"{path}: has no column {absent[0]}; write it again with mtzrf invert")
    return summary


def read_findings(path: Path, summary: pd.DataFrame) -> dict[str, list[Finding]]:
    """By array, the findings behind a summary's warnings. Those of a row that is older, or edited, are not stored."""
    stored = {}
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # missing or damaged
        lists = [
            (name, [Finding(**one) for one in own])
            for name, own in json.loads(path.read_bytes())["arrays"].items()
        ]
        stored = {(name, as_warnings(own)): own for name, own in lists}
    rows = zip(summary["array"], summary["warnings"].fillna("").astype(str), strict=True)
    return {name: stored.get((name, text)) or from_release(text) for name, text in rows}


def read_results(path: Path) -> pd.DataFrame:
    """Any table with latitudes and longitudes. The summary's columns get their usual spelling."""
    table = read_values(path, _NAME.optional(), LATITUDE.optional(), LONGITUDE.optional())
    placed = table[["latitude", "longitude"]].notna().all(axis=1)
    if not placed.any():
        # The reader says which column or cell is lacking.
        read_values(path, LATITUDE, LONGITUDE)
    if len(table) > 1 and (name := table["array"].iloc[-1]).lower() in _FOOTERS:
        logger.warning("%s: the last row, %r, is taken for a footer and left out.", path, name)
        table = table.iloc[:-1]
    if len(lines := table.index.difference(placed.index[placed])):
        logger.warning(
            "%s: rows with no position are left out: %d, the first at line %d.", path, len(lines), lines[0]
        )
    return _tidy(path, table.drop(lines))


def _tidy(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    quantities = known(table)
    verdicts = {"converged", *(name for quantity in quantities.values() for name in quantity.verdicts)}
    stems = {key(name): name for name in (*table.columns, *quantities, *verdicts)}
    usual = stems | {key(stem + end): stem + end for stem in stems.values() for end in ERROR_ENDS}
    table = table.rename(columns=lambda name: usual[key(name)])
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{path}: two columns are named {twice!r}; rename or remove one")
    for verdict in table.columns.intersection(list(verdicts)):
        truths = table[verdict].map(lambda cell: _TRUTHS.get(str(cell).lower()))
        if truths.isna().any():
            line = truths.isna().idxmax()
            raise InputError(
                f"{path}: line {line}: {verdict} is {table[verdict][line]!r}; write true or false"
            )
        table[verdict] = truths.astype(bool)
    # A summary from mtzrf 0.1 has only the parts of the whole error.
    numbers = table.select_dtypes("number")
    lacking = [
        name for name in estimated(numbers) if f"{name}_sd" in numbers and f"{name}_total" not in table
    ]
    totals = pd.DataFrame({f"{name}_total": total_error(numbers, name) for name in lacking}, table.index)
    return pd.concat([table, totals], axis=1).reset_index(drop=True)
