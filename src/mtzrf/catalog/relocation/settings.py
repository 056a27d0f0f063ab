"""The [relocate] and [faults] sections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mtzrf.workflow.settings import Settings


class RelocateSettings(Settings):
    """Differential times, and relocation from them."""

    method: Literal["auto", "growclust", "double-difference"] = Field(
        "auto",
        description="auto takes double differences if any times are from picks, and else GrowClust's method.",
    )
    neighbours: int = Field(
        300,
        ge=1,
        le=5000,
        description="Each event is correlated with this many of the nearest; its picks are paired with some of them.",
    )
    band_hz: tuple[float, float] = Field((1.0, 20.0), description="The pass band of the correlated records.")
    p_window_s: tuple[float, float] = Field(
        (-1.0, 1.5), description="The window about P. It ends sooner where S would enter it."
    )
    s_window_s: tuple[float, float] = Field(
        (-1.0, 2.5), description="The window about S. It starts no sooner than half way from P."
    )
    max_lag_s: float = Field(0.5, gt=0, le=5, description="The largest shift of one window against another.")
    unpicked: bool = Field(
        True, description="Without a pick, correlate at the predicted time if a signal stands out there."
    )
    sign: Literal["1-2", "2-1"] = Field(
        "1-2", description="Times in a file are event 1's travel time less event 2's, as in hypoDD; or 2-1."
    )
    check_sign: bool = Field(True, description="Refuse a file whose sign the catalog's locations contradict.")
    min_correlation: float = Field(0.5, ge=0, le=1, description="Times that correlate less are not used.")
    good_correlation: float = Field(0.6, ge=0, le=1, description="Times that correlate this well are good.")
    min_good_times: int = Field(5, ge=3, le=1000, description="A pair of events needs this many good times.")
    max_station_km: float = Field(150.0, gt=0, le=1000, description="Stations farther away are not used.")
    min_connectivity: float = Field(
        0.01,
        ge=0,
        le=1,
        description="Two clusters join only if this share of their possible pairs is linked.",
    )
    max_separation_km: float = Field(
        5.0, gt=0, le=50, description="Clusters whose centres are farther apart in the catalog do not join."
    )
    max_relocated_separation_km: float = Field(
        3.0, gt=0, le=50, description="Nor do those whose centres would end farther apart than this."
    )
    max_shift_km: float = Field(
        2.0, gt=0, le=50, description="The most that one join may move a cluster, across and in depth."
    )
    max_rms_s: float = Field(0.2, gt=0, le=10, description="The largest RMS residual of a join.")
    max_median_s: float = Field(
        0.05, gt=0, le=10, description="The largest median absolute residual of a join."
    )
    resamples: int = Field(100, ge=0, le=1000, description="Bootstrap resamples for the errors; 0 for none.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0.01 <= self.band_hz[0] < self.band_hz[1] <= 2000:
            raise ValueError("band_hz should be [low, high], between 0.01 and 2000")
        for name in ("p_window_s", "s_window_s"):
            start_s, end_s = getattr(self, name)
            if not -30 <= start_s <= 0 < end_s <= 30:
                raise ValueError(f"{name} should be [start, end] about the arrival, such as [-1, 1.5]")
        if 0 < self.resamples < 5:
            raise ValueError("resamples should be 0, or at least 5")
        return self


class FaultSettings(Settings):
    """The planes of clusters."""

    preset: Literal["planes", "thesis"] = Field(
        "planes",
        description="A plane for each strand; or, as in the thesis, the long axis of a cluster's epicentres.",
    )
    min_events: int = Field(40, ge=5, description="A strand needs this many events.")
    resamples: int = Field(100, ge=10, le=100_000, description="Bootstrap resamples of each strand.")
    max_sd_deg: float = Field(
        10.0, gt=0, le=90, description="The standard deviation of a strike or a dip must be less."
    )
    min_variance_ratio: float = Field(
        2.0,
        ge=1,
        description="Without a plane, the least ratio of the epicentres' variances along and across.",
    )
    link_km: float = Field(
        1.0, ge=0.001, le=1000, description="Without a cluster column, epicentres this close share a cluster."
    )
