"""The settings of tremor location."""

from typing import Literal

from pydantic import Field

from mtzrf.workflow.settings import Corners, File, Settings

SHORTEST_S = 10.0  # a shorter window holds too few changes of an envelope


class TremorSettings(Settings):
    """The envelopes, the windows, and where the source is sought."""

    preset: Literal["default", "haiti"] = Field(
        "default",
        description="haiti is the recipe of Aiken and others: single bursts, all at the depth of the strongest, "
        "each at the mean of its searches that lie within one standard deviation.",
    )
    bursts: bool = Field(False, description="Locate each burst within the windows, in place of the windows.")
    envelopes: bool = Field(
        False, description="The records are envelopes already, and are smoothed only if that is set."
    )
    band_hz: Corners = Field((2.0, 16.0), description="The band whose envelope is taken.")
    smoothing_hz: float | None = Field(
        None,
        ge=0.01,
        le=2,
        description="Faster changes of an envelope are smoothed away. By default 0.5 for a network up to 20 km "
        "across, falling to 0.1 at 100 km.",
    )
    window_s: float = Field(
        300.0, ge=SHORTEST_S, le=7200, description="The length of a window. Each overlaps the last by half."
    )
    min_correlation: float = Field(0.5, gt=0, lt=1, description="A pair of stations with less is not used.")
    min_stations: int = Field(4, ge=4, description="A window in which fewer stations agree is not located.")
    depth_km: float | None = Field(None, ge=-10, le=200, description="Hold every source at this depth.")
    max_depth_km: float = Field(60.0, gt=0, le=200, description="The bottom of the search.")
    margin_km: float | None = Field(
        None,
        gt=0,
        le=500,
        description="How far the search reaches beyond the stations that correlate. By default, half their span.",
    )
    station_terms: File = Field(
        "", description="A table of station and s_term_s, such as the station_terms.csv of `locate --joint`."
    )

    @property
    def by_burst(self) -> bool:
        return self.bursts or self.preset == "haiti"
