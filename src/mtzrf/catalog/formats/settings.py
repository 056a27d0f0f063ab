"""The settings of the readers, and of a comparison."""

from typing import Literal

from pydantic import Field

from mtzrf.workflow.settings import Settings


class ReadSettings(Settings):
    """What a file does not say about itself."""

    columns: tuple[str, ...] = Field(
        (), description='The columns of a catalog with no header, such as ["time", "longitude", "latitude"].'
    )
    event_types: tuple[str, ...] = Field(
        (), description='Keep only events of these types, such as ["earthquake"], and those with no type.'
    )
    time_unit: Literal["auto", "days", "seconds", "years"] = Field(
        "auto",
        description="What a time that is a plain number counts: days or seconds from the epoch, or years.",
    )
    epoch: str = Field(
        "",
        description='The UTC time of day 0, in "quotes". By default it comes from the dates, or is 1970-01-01.',
    )
    depth_unit: Literal["auto", "km", "m"] = Field(
        "auto", description="The unit of a catalog's depths, where their heading gives none."
    )
    depth_positive: Literal["auto", "down", "up"] = Field(
        "auto", description="The direction in which a catalog's depths grow."
    )
    zero_magnitude: Literal["auto", "missing", "real"] = Field(
        "auto",
        description='What a magnitude of 0 is. With "auto" it is missing if zeros far outnumber values near 0.',
    )
    pick_rate_hz: float = Field(
        100.0, gt=0, le=1e6, description="The rate of the sample numbers in PhaseNet's lists of picks."
    )
    nodes: bool | None = Field(
        None,
        description="Whether the rows of a model table are nodes with gradients between them. Unset, they are layer "
        "tops unless the picks clearly show otherwise.",
    )
    vp_vs: float = Field(1.73, ge=1.2, le=5, description="Gives Vs where a model has none, or 0.")


class CompareSettings(Settings):
    """How near two events, or two picks, must be to match."""

    max_time_s: float = Field(2.0, gt=0, le=86_400, description="Between the origin times of matched events.")
    max_distance_km: float = Field(50.0, gt=0, le=20_100, description="Between their epicentres.")
    max_pick_time_s: float = Field(
        0.5, gt=0, le=600, description="Between matched picks, which have the same station and phase."
    )
