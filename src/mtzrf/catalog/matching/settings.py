"""The settings of the matched filter, and the papers' choices of them."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mtzrf.workflow.settings import Corners, Settings

PRESETS: dict[str, dict[str, Any]] = {
    "network": {},
    "haiti": {"min_channels": 9, "min_stations": 1, "separation_s": 6.0},
    "parkfield": {
        "band_hz": (2.0, 8.0),
        "rate_hz": 20.0,
        "threshold": 15.0,
        "shift_samples": 1,
        "min_stations": 1,
        "separation_s": 6.0,
    },
    "single-station": {
        "band_hz": (1.0, 10.0),
        "rate_hz": 40.0,
        "p_window_s": 3.0,
        "s_window_s": 7.0,
        "min_snr": 3.0,
        "redundant_correlation": 0.6,
        "threshold_unit": "reversed",
        "threshold": 1.32,  # the thesis's 0.45 over its reversed templates' 0.34
        "min_stations": 1,
        "separation_s": 10.0,
    },
    "stacked": {
        "band_hz": (8.0, 12.0),
        "s_window_s": 11.0,
        "min_channels": 1,
        "threshold": 7.4,  # five standard deviations
        "min_significance": 0.0,
        "min_stations": 1,
        "separation_s": 10.0,
    },
}


class MatchSettings(Settings):
    """A preset changes the defaults, which are those of the network."""

    preset: Literal["network", "haiti", "parkfield", "single-station", "stacked"] = Field(
        "network", description="The kind of template, and the defaults of the other settings."
    )
    only_stations: tuple[str, ...] = Field(
        (), description="Use only these. single-station and stacked take the one with the most picks."
    )
    band_hz: Corners = Field((2.0, 16.0), description="Corners of the band-pass filter.")
    rate_hz: float = Field(50.0, ge=1, le=10_000, description="Every channel is brought to this rate.")
    lead_s: float = Field(1.0, ge=0, le=60, description="A window starts this long before its arrival.")
    p_window_s: float = Field(6.0, gt=0, le=300, description="Length of a P window.")
    s_window_s: float = Field(
        6.0, gt=0, le=300, description="Length of an S window. A stacked template adds the S-P time."
    )
    min_snr: float = Field(
        5.0, ge=0, description="Least ratio of a template window's peak to the RMS of the 6 s before P's."
    )
    min_channels: int = Field(
        3, ge=1, description="Fewest channels in a template or a detection, unless the records have fewer."
    )
    min_stations: int = Field(
        2, ge=1, description="Fewest stations that must agree on a detection, unless fewer are recording."
    )
    redundant_correlation: float = Field(
        1.0, gt=0, le=1, description="A template this like a clearer one is dropped. 1 keeps all."
    )
    threshold: float = Field(9.0, gt=0, description="Height above the median correlation, in threshold_unit.")
    threshold_unit: Literal["mad", "reversed"] = Field(
        "mad",
        description="The median absolute deviation, or the most that the time-reversed template reaches in noise.",
    )
    min_correlation: float = Field(0.0, ge=0, le=1, description="No threshold is lower than this.")
    min_significance: float = Field(
        5.0,
        ge=0,
        description="Standard deviations by which a match must beat chance, given what it leaves unexplained.",
    )
    shift_samples: int = Field(0, ge=0, le=10, description="Each window may shift this far to fit better.")
    separation_s: float = Field(
        2.0, gt=0, le=600, description="Of detections closer in origin time, the best is kept."
    )
    repeater_correlation: float = Field(
        0.9, gt=0, le=1, description="A detection this like a template is a repeat of it."
    )
    pick_correlation: float = Field(
        0.7, gt=0, le=1, description="A detection's arrival is picked if it is this like the template's."
    )
    review: int = Field(
        12,
        ge=0,
        le=10_000,
        description="The waveforms of this many new detections are drawn, the weakest first.",
    )
    s_minus_p_km_s: float = Field(
        7.9,
        gt=0,
        description="Distance for each second of S-P time, unless a list of stations calibrates it.",
    )
    chunk_s: int = Field(
        3600, ge=60, le=86_400, description="Records are scanned, and thresholds set, in pieces this long."
    )

    @property
    def one_station(self) -> bool:
        return self.preset in ("single-station", "stacked")

    def count(self, duration_s: float) -> int:
        """The nearest whole number of samples."""
        return round(duration_s * self.rate_hz)

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        return PRESETS.get(str(values.get("preset")), {}) | values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (high_hz := self.band_hz[1]) >= self.rate_hz / 2:
            raise ValueError(
                f"band_hz reaches {high_hz:g} Hz, so rate_hz should be at least {2.5 * high_hz:g}"
            )
        shortest_s = min(self.p_window_s, self.s_window_s)
        if shortest_s <= self.lead_s or self.count(shortest_s) < 10:
            raise ValueError("p_window_s and s_window_s should be longer than lead_s, and than ten samples")
        return self
