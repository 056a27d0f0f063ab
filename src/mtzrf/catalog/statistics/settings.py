"""The settings of a catalog's statistics, of a test for triggering, and of a comparison with injection."""

from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mtzrf.workflow.settings import Settings

Box = tuple[float, float, float, float]


def _four_numbers(value: Any) -> Any:
    parts = value.replace(",", "/").split("/") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) != 4:
        raise ValueError("should be west/east/south/north, in degrees")
    return parts


def _box(value: Box) -> Box:
    west, east, south, north = value
    if not -90 <= south < north <= 90 or west == east or max(abs(west), abs(east)) > 360:
        raise ValueError("should be west/east/south/north, in degrees")
    return value


def _as_text(value: Any) -> Any:
    """Numbers of days and the time types of TOML, pandas and ObsPy all print as what they mean."""
    is_time = isinstance(value, Real) or hasattr(value, "isoformat") or hasattr(value, "dtype")
    return str(value) if is_time else value


Region = Annotated[Box, BeforeValidator(_four_numbers), AfterValidator(_box)]
Time = Annotated[str, BeforeValidator(_as_text)]


class StatsSettings(Settings):
    """Which events count, and the constants of the models."""

    mc: float | None = Field(
        None, ge=-10, le=10, description="The magnitude of completeness, in place of mc_method's."
    )
    mc_method: Literal["maximum_curvature", "goodness_of_fit", "best_combination", "b_stability"] = Field(
        "maximum_curvature", description="Which estimate serves as Mc. All are reported."
    )
    magnitude_bin: float | None = Field(
        None,
        ge=0.01,
        le=1,
        description="The width of a bin: by default 0.1, or the catalog's own step if that is wider.",
    )
    region: Region | None = Field(None, description="Use only events in [west, east, south, north].")
    start: Time | None = Field(
        None, description="A UTC time, or days if the catalog's times are. Earlier events only trigger."
    )
    end: Time | None = Field(None, description="The end of the period, in the same form.")
    main_shock: Time | None = Field(
        None, description="The time of the event that Omori's law starts from: by default, the largest."
    )
    etas_background: bool = Field(True, description="With false, ETAS's background rate is held at 0.")
    simulations: int = Field(1, ge=0, le=10_000, description="Catalogs drawn from the fitted ETAS model.")
    neighbour_b: float = Field(1.0, ge=0, le=3, description="b in the nearest-neighbour distance.")
    neighbour_d: float = Field(1.6, gt=0, le=3, description="Its fractal dimension of the epicentres.")
    min_distance_km: float = Field(
        0.001, gt=0, le=100, description="Nearer epicentres count as this far apart."
    )
    log10_eta_threshold: float | None = Field(
        None, description="Events nearer than this to a parent are clustered. By default it is fitted."
    )


class TriggerSettings(Settings):
    """The two windows, and the events that count."""

    at: Time | None = Field(None, description="The time of the possible trigger, in UTC.")
    before: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window before it.")
    after: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window after it.")
    mc: float | None = Field(None, ge=-10, le=10, description="Count only events of this magnitude or more.")
    region: Region | None = Field(None, description="Count only events in [west, east, south, north].")
    start: Time | None = Field(None, description="When the catalog begins. No window reaches farther back.")
    end: Time | None = Field(None, description="When it ends. No window reaches farther on.")
    cell_km: float | None = Field(
        None,
        ge=0.001,
        le=5000,
        description="The side of the map's cells. By default, a round size that gives them four events on average.",
    )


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
