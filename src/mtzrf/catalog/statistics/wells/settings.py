"""The settings of a comparison of injection with seismicity."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mtzrf.catalog.statistics.settings import Region, Time
from mtzrf.workflow.settings import Settings


class WellsSettings(Settings):
    """How the table of wells is read, and what is compared."""

    mc: float | None = Field(None, ge=-10, le=10, description="Count only events of this magnitude or more.")
    region: Region | None = Field(None, description="Only wells and events in [west, east, south, north].")
    start: Time | None = Field(None, description="Only months that begin at this time or later.")
    end: Time | None = Field(None, description="Only months that begin before this time.")
    unit: Literal["bbl", "m3"] | None = Field(
        None, description="The unit of volumes whose heading gives none. By default, barrels."
    )
    keep_repeats: bool = Field(
        False, description="Add up rows that repeat another's well, dates and volumes."
    )
    mend_positions: bool = Field(
        False,
        description="Change the sign of a longitude that evidently has the wrong one, and give a row with no "
        "usable position that of the same well's last row with one.",
    )
    merge_km: float = Field(0.25, ge=0, le=5, description="Wells this near one another are one site.")
    moderate_bbl: float = Field(
        100_000, gt=0, description="The least monthly volume of a moderate-rate site."
    )
    high_bbl: float = Field(300_000, gt=0, description="The least monthly volume of a high-rate site.")
    near_km: float = Field(
        10.0, gt=0, le=1000, description="An earthquake within this distance is near a site."
    )
    max_lag_months: int = Field(
        24, ge=0, le=600, description="The longest delay of earthquakes that is tried."
    )

    @model_validator(mode="after")
    def _classes_in_order(self) -> Self:
        if self.moderate_bbl >= self.high_bbl:
            raise ValueError("moderate_bbl should be less than high_bbl")
        return self
