"""Which records are used, and what their samples are."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from mtzrf.records.calibration import Units
from mtzrf.records.window import Reason
from mtzrf.workflow.settings import OPTIONAL_IN_FINGERPRINTS, Settings

Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, str) else value),
    OPTIONAL_IN_FINGERPRINTS,
]


class RecordSettings(Settings):
    """The choice of records."""

    min_distance_deg: float = Field(30.0, ge=28, le=96, description="Least distance from event to station.")
    max_distance_deg: float = Field(
        90.0, ge=28, le=96, description="Greatest distance from event to station."
    )
    default_depth_km: float = Field(10.0, ge=0, le=700, description="Depth of an event that is given none.")
    min_magnitude: Annotated[float, OPTIONAL_IN_FINGERPRINTS] = Field(
        0.0, ge=0, le=10, description="Least magnitude of an event. One that has none is kept."
    )
    exclude_events: Names = Field(
        (), description='Events to leave out, such as "19970415T181910"; * stands for any text.'
    )
    exclude_stations: Names = Field(
        (), description='Stations to leave out, such as "XA.SA45" or "SA45"; * stands for any text.'
    )
    units: Annotated[Units, OPTIONAL_IN_FINGERPRINTS] = Field(
        "auto", description='What the samples are: "counts", "ground" motion, or "auto" to find out.'
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_distance_deg >= self.max_distance_deg:
            raise ValueError("min_distance_deg must be less than max_distance_deg")
        return self

    def leaves_out(
        self, event: str, magnitude: float | None, station_names: Collection[str]
    ) -> Reason | None:
        """The reason, if these settings do not want a record."""
        if magnitude is not None and 0 < self.min_magnitude > magnitude:
            return Reason("magnitude", f"{magnitude:g}")
        if self.exclude_events and any(matching(pattern, [event]) for pattern in self.exclude_events):
            return Reason("excluded", "by exclude_events")
        if self.exclude_stations and any(
            matching(pattern, station_names) for pattern in self.exclude_stations
        ):
            return Reason("excluded", "by exclude_stations")
        return None


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that a pattern stands for, in any letter case. A time may have its dashes, colons and Z."""
    pattern = pattern.strip().upper()
    if time := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:\.\d*)?Z?", pattern):
        pattern = "{}{}{}T{}{}{}".format(*time.groups())
    return [name for name in names if fnmatchcase(name.upper(), pattern)]
