"""Read the times when a network was not recording."""

import pandas as pd

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.formats.columns import STATION, Column
from mtzrf.formats.tables import Table

_COLUMNS = (
    Column("start", ("start_time", "begin", "begin_time", "from", "since", "outage_start"), "time"),
    Column("end", ("end_time", "stop", "stop_time", "to", "until", "outage_end"), "time"),
)


def read_outages(source: Source) -> pd.DataFrame:
    """``start`` and ``end``. A bad row is refused, since to skip it would pass an outage off as a quiet time."""
    reading = Reading(source, "outages")
    table = Table.of(reading, _COLUMNS)
    outages = table.read(_COLUMNS, skip_bad_rows=False)
    if len(backwards := outages.index[outages["end"] <= outages["start"]]):
        raise reading.error(
            f"{outages.index.name or 'row'} {backwards[0]}: the end is not after the start; "
            "give the time when recording began again (a date alone is its first moment)"
        )
    if table.has(STATION):
        reading.note("each row is taken for an outage of the whole network, whatever its station")
    return outages[["start", "end"]].reset_index(drop=True)
