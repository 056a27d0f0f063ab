"""The settings of association and of location."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mtzrf.workflow.settings import File, Settings

_THESIS = {"min_s": 2}


class AssociateSettings(Settings):
    """Which groups of picks count as events, and where they are sought."""

    preset: Literal["default", "thesis"] = Field(
        "default", description="In the thesis every event needs 2 S picks."
    )
    min_p: int = Field(3, ge=1, le=1000, description="The fewest P picks of an event.")
    min_s: int | None = Field(
        None,
        ge=0,
        le=1000,
        description="The fewest S picks of an event. By default 2, or none if 6 P picks or more show a nearby source.",
    )
    min_picks: int = Field(5, ge=4, le=2000, description="The fewest picks of an event, P and S together.")
    min_score: float = Field(
        0.0,
        ge=-6,
        le=1000,
        description="The lowest score of an event. Unrelated picks reach a score s less than once in 10^s days.",
    )
    min_probability: float = Field(0.0, ge=0, le=1, description="Picks of a lower probability are not used.")
    pick_error_s: float | None = Field(
        None,
        ge=0.001,
        le=10,
        description="The scatter of picks at a short travel time. By default 0.1 s, and down to 0.05 s in a "
        "network under 20 km across.",
    )
    model_error_pct: float = Field(
        2.5, ge=0, le=30, description="The scatter that the model adds, in percent of the travel time."
    )
    margin_km: float | None = Field(
        None,
        ge=0.1,
        le=1000,
        description="How far beyond the outermost stations events are sought. By default half the network's "
        "width, from 10 to 200 km.",
    )
    max_depth_km: float | None = Field(
        None,
        gt=0,
        le=800,
        description="The greatest depth searched. By default two thirds of the network's width, from 20 to 200 km.",
    )

    @property
    def usual_min_s(self) -> int:
        return _THESIS["min_s"] if self.min_s is None else self.min_s

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        return (_THESIS if values.get("preset") == "thesis" else {}) | values


class LocateSettings(Settings):
    """The section [locate]."""

    min_depth_km: float | None = Field(
        None,
        ge=-9,
        le=700,
        description="The shallowest depth allowed, below sea level. By default, the height of the highest "
        "station that has picks, or sea level if that is higher; or the sea floor, if the model has one.",
    )
    max_depth_km: float = Field(700.0, ge=-9, le=800, description="The greatest depth allowed.")
    pick_error_s: float | None = Field(
        None,
        ge=1e-4,
        le=10,
        description="The standard error of a P pick of weight 1; an S pick's is 1.5 times this. By default both "
        "are measured from the residuals, as is their growth with distance.",
    )
    station_terms: File = Field(
        "",
        description="The station_terms.csv of an earlier joint inversion. Give its model.csv as the model.",
    )
    hold_model: bool = Field(
        False,
        description="Locate in the model as it is given, even if the picks reject it. The errors allow for that.",
    )
    joint: bool = Field(False, description="Solve for the velocities and station terms too, as VELEST does.")
    joint_events: int = Field(
        1000, ge=10, le=100_000, description="About how many well-recorded events the joint inversion uses."
    )
    velocity_sd_percent: float = Field(
        10.0,
        ge=0,
        le=50,
        description="How far the given velocities may be wrong: at the surface, or with joint in each layer. With 0 "
        "they are taken as exact.",
    )
    term_sd_s: float = Field(
        0.2,
        ge=0,
        le=5,
        description="Damping: the expected size of a station term. With 0 the terms are held.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_depth_km is not None and self.min_depth_km > self.max_depth_km:
            raise ValueError(
                "min_depth_km is greater than max_depth_km; swap them, or make them equal to fix depth"
            )
        return self
