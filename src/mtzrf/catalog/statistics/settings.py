"""The settings of a catalog's statistics, of a test for triggering, and of a comparison with injection."""

from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self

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

McMethod = Literal["through_time", "maximum_curvature", "goodness_of_fit", "best_combination", "b_stability"]

_ONLY_EARTHQUAKES = Field(
    True,
    description="Leave out second listings of an event and, unless event_types is set, blasts and the like.",
)
_CUTOFF = Field(
    None, ge=-10, le=10, description="Count only events of this magnitude or more. By default, Mc."
)
_CUTOFF_METHOD: Any = Field(
    "through_time", description='How Mc is found, as for [stats]. With "none", all events count.'
)


class _WithPresets(Settings):
    """A preset changes the defaults to those of a paper."""

    presets: ClassVar[dict[str, dict[str, Any]]]

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        return cls.presets.get(str(values.get("preset")), {}) | values


class StatsSettings(_WithPresets):
    """Which events count, and the constants of the models."""

    presets: ClassVar = {
        "thesis": {"mc_method": "maximum_curvature", "only_earthquakes": False, "min_distance_km": 0.001}
    }

    preset: Literal["default", "thesis"] = Field(
        "default", description="thesis: one Mc by maximum curvature, over events of every type."
    )
    only_earthquakes: bool = _ONLY_EARTHQUAKES
    mc: float | None = Field(
        None,
        ge=-10,
        le=10,
        description="One magnitude of completeness for all times, in place of mc_method's.",
    )
    mc_method: McMethod = Field("through_time", description="Which estimate serves as Mc. All are reported.")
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
        None,
        description="The time that Omori's law starts from, which may precede the catalog. By default it is found.",
    )
    zone_km: float | None = Field(
        None, gt=0, description="The radius of the aftershock zone. By default it follows from the magnitude."
    )
    b_window: int | None = Field(
        None,
        ge=20,
        description="Events in each window of b through time: by default 100, or a thirtieth of all.",
    )
    etas_background: bool = Field(True, description="With false, ETAS's background rate is held at 0.")
    simulations: int = Field(1, ge=0, le=10_000, description="Catalogs drawn from the fitted ETAS model.")
    neighbour_b: float = Field(1.0, ge=0, le=3, description="b in the nearest-neighbour distance.")
    neighbour_d: float = Field(1.6, gt=0, le=3, description="Its fractal dimension of the epicentres.")
    min_distance_km: float | None = Field(
        None,
        gt=0,
        le=100,
        description="Nearer epicentres count as this far apart. By default only those that coincide are parted, "
        "by the catalog's resolution.",
    )
    log10_eta_threshold: float | None = Field(
        None, description="Events nearer than this to a parent are clustered. By default it is fitted."
    )


class TriggerSettings(_WithPresets):
    """The two windows, and the events that count."""

    presets: ClassVar = {
        "parkfield": {"mc_method": "best_combination"},
        "all-events": {"mc_method": "none", "only_earthquakes": False},
    }

    preset: Literal["default", "parkfield", "all-events"] = Field(
        "default",
        description="parkfield takes Mc by best_combination. all-events counts every event of the catalog.",
    )
    at: Time | None = Field(None, description="The time of the possible trigger, in UTC.")
    before: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window before it.")
    after: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window after it.")
    only_earthquakes: bool = _ONLY_EARTHQUAKES
    mc: float | None = _CUTOFF
    mc_method: McMethod | Literal["none"] = _CUTOFF_METHOD
    region: Region | None = Field(None, description="Count only events in [west, east, south, north].")
    start: Time | None = Field(None, description="When the catalog begins. No window reaches farther back.")
    end: Time | None = Field(None, description="When it ends. No window reaches farther on.")
    main_shock: Time | None = Field(
        None,
        description="The time of an earlier event, whose aftershocks' decay is carried on past the trigger. "
        "By default, the largest in the window before.",
    )
    strike_deg: float | None = Field(
        None,
        ge=0,
        le=360,
        description="The direction of distance along strike. By default, the epicentres' long axis.",
    )
    cell_km: float | None = Field(
        None,
        ge=0.001,
        le=5000,
        description="The side of the map's cells. By default, a round size that gives them four events on average.",
    )


class WellsSettings(_WithPresets):
    """How the table of wells is read, and what is compared."""

    presets: ClassVar = {
        "as-listed": {"mc_method": "none", "only_earthquakes": False, "mend_positions": False}
    }

    preset: Literal["default", "as-listed"] = Field(
        "default", description="as-listed counts every event, and mends no position."
    )
    only_earthquakes: bool = _ONLY_EARTHQUAKES
    mc: float | None = _CUTOFF
    mc_method: McMethod | Literal["none"] = _CUTOFF_METHOD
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
        True,
        description="Change the sign of a longitude that evidently has the wrong one, and give a row with no "
        "usable position that of the same well's other rows, if they agree.",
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
