"""The settings of static stress and of stressgrams."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mtzrf.catalog.planes import parse_plane
from mtzrf.catalog.statistics.settings import Region
from mtzrf.errors import InputError
from mtzrf.workflow.settings import Corners, Settings

# Usual for the crust. They serve where neither the settings nor the slip file give others.
USUAL = {"friction": 0.4, "shear_modulus_gpa": 32.0, "poisson": 0.25}
ROCK_GPA = 0.1, 300.0  # shear moduli, from mud to the base of the mantle

_STRENGTHS = {"van-der-elst": {"friction": 0.6, "skempton": 0.8}, "haiti": {"friction": 0.1, "skempton": 0.0}}
_Skempton = Annotated[
    float, Field(ge=0, le=1, description="Skempton's coefficient. With 0, the friction is an effective one.")
]


def _plane(value: Any) -> tuple[float, ...]:
    try:
        return tuple(parse_plane(value))
    except InputError:
        raise ValueError("should be STRIKE/DIP/RAKE, such as 140/90/180, with a dip from 0 to 90°") from None


def _ends(value: Any) -> tuple[float, ...]:
    try:
        ends = tuple(map(float, value.replace(",", "/").split("/") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        ends = ()
    if (
        len(ends) != 4
        or ends[:2] == ends[2:]
        or not all(abs(x) <= (90, 360)[n % 2] for n, x in enumerate(ends))
    ):
        raise ValueError("should be LAT/LON/LAT/LON of two different places")
    return ends


class CoulombSettings(Settings):
    """The receiver fault, the half-space, and where the stress is wanted."""

    RETIRED: ClassVar[Mapping[str, str]] = {
        "recentre": "the subfaults of a .param file are placed by its outline, unless the preset is usgs"
    }

    preset: Literal["default", "usgs"] = Field(
        "default",
        description="usgs takes the positions in a .param file for centres, as the USGS's .disp files do.",
    )
    receiver: Annotated[tuple[float, float, float], BeforeValidator(_plane)] | None = Field(
        None,
        description="Strike, dip and rake of the faults that feel the stress. By default each point's own.",
    )
    friction: float | None = Field(
        None, ge=0, le=2, description="The coefficient of friction. By default an .inp file's, or 0.4."
    )
    skempton: _Skempton = 0.0
    shear_modulus_gpa: float | None = Field(
        None, ge=ROCK_GPA[0], le=ROCK_GPA[1], description="By default the slip file's own, or 32."
    )
    poisson: float | None = Field(
        None, ge=0, le=0.49, description="Poisson's ratio. By default an .inp file's, or 0.25."
    )
    depth_km: float | None = Field(
        None,
        ge=0,
        le=800,
        description="The depth of the grid, by default the slip's mean; of points that have none; or of the "
        "bottom of a section.",
    )
    region: Region | None = Field(None, description="The grid's [west, east, south, north].")
    section: Annotated[tuple[float, float, float, float], BeforeValidator(_ends)] | None = Field(
        None, description="A vertical section in place of the grid: latitude and longitude of each end."
    )
    spacing_km: float | None = Field(
        None,
        ge=1e-4,
        le=1000,
        description="Between the nodes of a grid or section. By default they are about 3,000.",
    )

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.region and self.section:
            raise ValueError("region cannot go with section; remove one")
        return self


class StressgramSettings(Settings):
    """The fault's strength and place, and which waves count."""

    preset: Literal["default", "van-der-elst", "haiti"] = Field(
        "default", description="A paper's friction and Skempton's coefficient: 0.6 and 0.8, or 0.1 and 0."
    )
    friction: float = Field(USUAL["friction"], ge=0, le=2, description="The coefficient of friction.")
    skempton: _Skempton = 0.0
    units: Literal["counts", "m", "m/s", "m/s2", "cm", "cm/s", "cm/s2", "nm", "nm/s", "nm/s2"] = Field(
        "counts", description="What the records hold. Counts need instrument responses."
    )
    periods_s: tuple[float, float] = Field(
        (5.0, 100.0), description="These periods pass whole, and those an octave beyond not at all."
    )
    window_s: tuple[float, float] | None = Field(
        None,
        description="Seconds after the origin within which peaks and correlations are taken. By default from "
        "5 km/s until the longest period after 2.5 km/s.",
    )
    site: tuple[float, float] | None = Field(
        None, description="The latitude and longitude of the fault. By default it is under each station."
    )
    tremor_band_hz: Corners = Field((2.0, 16.0), description="The band of the record's own tremor envelope.")

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        return _STRENGTHS.get(str(values.get("preset")), {}) | values

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0.5 <= self.periods_s[0] < self.periods_s[1] <= 500:
            raise ValueError(
                "periods_s needs a shorter period and then a longer, within 0.5 to 500, such as [5, 100]"
            )
        if self.window_s and not 0 < self.window_s[1] - self.window_s[0] <= 86400:
            raise ValueError(
                "window_s needs a start and then an end within a day of it, such as [1400, 1900]"
            )
        if self.site and not (abs(self.site[0]) <= 90 and abs(self.site[1]) <= 360):
            raise ValueError("site is not on the globe; give the latitude and then the longitude")
        return self
