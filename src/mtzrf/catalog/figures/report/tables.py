"""A catalog's tables, cut to what a page can hold."""

from collections.abc import Mapping

import pandas as pd

from mtzrf.catalog.tables import find_stations
from mtzrf.drawing.page import Cell, Table, number_cell

MOST_ROWS = 500  # that keep the page small and quick to sort; the CSV file has all

Layout = Mapping[str, tuple[str, str, str]]
"""Each column's heading, unit and format; no format for text."""

_PLACE = {
    "latitude": ("Latitude", "", ".4f"),
    "longitude": ("Longitude", "", ".4f"),
    "depth_km": ("Depth", "km", ".2f"),
}
_EVENTS = {
    "event_id": ("Event", "", ""),
    "time": ("Time", "UTC", ""),
    **_PLACE,
    "magnitude": ("ML", "", ".2f"),
    "n_p": ("P picks", "", ".0f"),
    "n_s": ("S picks", "", ".0f"),
    "rms_s": ("RMS", "s", ".3f"),
    "gap_deg": ("Gap", "°", ".0f"),
    "horizontal_error_km": ("Error across", "km", ".2f"),
    "depth_error_km": ("Error in depth", "km", ".2f"),
    "cluster": ("Cluster", "", ".0f"),
    "status": ("Location", "", ""),
}
_FAULTS = {
    "cluster": ("Cluster", "", ".0f"),
    "strand": ("Strand", "", ".0f"),
    "n_events": ("Events", "", ".0f"),
    "strike_deg": ("Strike", "°", ".1f"),
    "strike_deg_sd": ("SD", "°", ".1f"),
    "dip_deg": ("Dip", "°", ".1f"),
    "dip_deg_sd": ("SD of dip", "°", ".1f"),
    "dip_direction_deg": ("Towards", "°", ".0f"),
    "strand_strike_deg": ("Main strand", "°", ".1f"),
    "length_km": ("Length", "km", ".2f"),
    **_PLACE,
    "reason": ("Rejected for", "", ""),
}
_STATIONS = {
    "station": ("Station", "", ""),
    "all": ("Picks", "", ".0f"),
    "used_pct": ("In events", "%", ".0f"),
    "P": ("P residual", "s", ".3f"),
    "S": ("S residual", "s", ".3f"),
}


def by_size(events: pd.DataFrame) -> pd.DataFrame:
    """The largest first, and of those without a magnitude the best recorded."""
    return events.sort_values([name for name in ("magnitude", "n_picks") if name in events], ascending=False)


def events_table(events: pd.DataFrame) -> Table:
    shown = by_size(events)[:MOST_ROWS].sort_values("time")
    best = "largest" if events["magnitude"].notna().any() else "best recorded"
    which = (
        "Every event" if len(shown) == len(events) else f"The {len(shown)} {best} of {len(events):,} events"
    )
    times = shown["time"].dt.round("10ms").dt.strftime("%Y-%m-%d %H:%M:%S.%f").str[:-4]
    caption = f"{which}. Click a heading to sort. events.csv has every row and column."
    return _table(caption, shown.assign(time=times), _EVENTS)


def faults_table(faults: pd.DataFrame) -> Table:
    shown = faults[: MOST_ROWS // 5]
    which = (
        "Every strand"
        if len(shown) == len(faults)
        else f"The {len(shown)} largest of {len(faults):,} strands"
    )
    caption = f"{which}, as in faults.csv."
    if shown["strand_strike_deg"].notna().any():
        caption += (
            " Where most epicentres line up in a main strand of another strike, there may be several faults."
        )
    return _table(caption, shown, _FAULTS)


def stations_table(recorded: list[str], all_picks: pd.DataFrame, picks: pd.DataFrame) -> Table:
    table = pd.DataFrame({"station": recorded})
    row = find_stations(picks["station"], recorded)
    table["all"] = table["station"].map(all_picks["station"].value_counts()).fillna(0)
    table["used_pct"] = 100 * pd.Series(row).value_counts().reindex(table.index, fill_value=0) / table["all"]
    for phase in "PS" if "residual_s" in picks else ():
        table[phase] = picks["residual_s"].where(picks["phase"] == phase).groupby(row).median()
    caption = (
        "Residuals are medians, of the pick less the predicted time. A station with few of its picks in events is "
        "noisy, or has a wrong clock or place."
    )
    if len(table) > MOST_ROWS:
        table = table.sort_values("used_pct", na_position="first")[:MOST_ROWS]
        caption += f" These are the {MOST_ROWS} such of {len(recorded):,}."
    return _table(caption, table, _STATIONS)


def _table(caption: str, table: pd.DataFrame, layout: Layout) -> Table:
    """Without the columns that are absent or empty."""
    headings, columns = [], []
    for name, (heading, unit, form) in layout.items():
        if name in table and (table[name].notna() & (table[name].astype(str) != "")).any():
            headings.append(Cell(heading, error=unit, style="" if form else "text"))
            columns.append([number_cell(x, form) if form else Cell(x, style="text") for x in table[name]])
    return Table(caption, headings, list(zip(*columns, strict=True)))
