"""The settings of picking, and of a catalog from one station."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mtzrf.workflow.settings import Settings


class PickSettings(Settings):
    """How P and S arrivals are found."""

    method: Literal["auto", "phasenet", "sta_lta"] = Field(
        "auto",
        description="The picker. With auto it is PhaseNet if there are weights, and otherwise STA/LTA.",
    )
    min_p_probability: float = Field(0.3, ge=0.05, le=1, description="The weakest P pick that is kept.")
    min_s_probability: float = Field(0.3, ge=0.05, le=1, description="The weakest S pick that is kept.")
    high_pass_hz: float | None = Field(
        None,
        ge=0,
        le=10,
        description="PhaseNet: a filter against drift and long-period noise; 0 for none. By default 1 Hz, and "
        "only where such noise would hide the events.",
    )
    sta_s: float = Field(0.5, ge=0.2, le=3, description="STA/LTA: the short window, after an onset.")
    lta_s: float = Field(3.0, ge=1, le=15, description="STA/LTA: the long window, before an onset.")
    max_s_minus_p_s: float = Field(
        15.0, ge=1, le=40, description="STA/LTA: for how long after a P its S is looked for."
    )


class DetectSettings(Settings):
    """The STA/LTA of a catalog from one station. Its windows and threshold are van der Elst and others' (2013)."""

    preset: Literal["default", "van-der-elst"] = Field(
        "default",
        description="van-der-elst is theirs for the Guy swarm: 8 Hz, S-P of 0.1 to 1.5 s, and needs_trigger.",
    )
    station: str = Field("", description="The station, if the records have several.")
    corner_hz: float = Field(2.0, ge=0.5, le=20, description="Of the high-pass, for triggers and amplitudes.")
    short_s: float = Field(1.0, ge=0.1, le=5, description="The short window.")
    long_s: float = Field(15.0, ge=5, le=60, description="The long window, which lies before it.")
    threshold: float = Field(4.0, ge=0, description="In standard deviations of the ratio in noise.")
    needs_trigger: bool = Field(
        False,
        description="A P and S count only above the threshold, which loses events that follow a larger one.",
    )
    s_minus_p_s: tuple[float, float] = Field((0.1, 15.0), description="The least and the greatest S-P time.")
    moveout_km_s: float = Field(
        7.9, gt=0, le=15, description="Kilometres of distance for each second of S-P."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        paper = {"corner_hz": 8.0, "s_minus_p_s": (0.1, 1.5), "needs_trigger": True}
        return paper | values if values.get("preset") == "van-der-elst" else values

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= self.s_minus_p_s[0] < self.s_minus_p_s[1] <= 60:
            raise ValueError(
                "s_minus_p_s needs a shorter time and then a longer, within 60 s, such as [0.1, 1.5]"
            )
        return self
