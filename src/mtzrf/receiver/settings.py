"""Settings of the deconvolution."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator

from mtzrf.workflow.settings import OPTIONAL_IN_FINGERPRINTS, Settings

Method = Literal["damped", "multichannel", "water_level", "iterative"]

_SPELLINGS = {
    "damped": "damped",
    "default": "damped",
    "multichannel": "multichannel",
    "logspectral": "multichannel",
    "multichannellogspectral": "multichannel",
    "waterlevel": "water_level",
    "iterative": "iterative",
}


class ReceiverSettings(Settings):
    """How records are chosen and deconvolved."""

    method: Method = Field(
        "damped", description='The deconvolution: "damped", "multichannel", "water_level" or "iterative".'
    )
    min_signal_to_noise: float = Field(
        2.0, ge=0, description="Least RMS of the vertical in the 20 s after P, over its RMS before P."
    )
    window_end_s: float = Field(
        160.0, ge=90, le=160, description="Seconds after P at which the deconvolved window ends."
    )
    damping: float = Field(
        10.0,
        gt=0,
        description="The noise power before P, times this, damps the damped and multichannel methods.",
    )
    coda_damping: float = Field(
        0.1,
        ge=1e-4,
        description="The vertical's smoothed power, times this, damps them too, for scattered coda.",
    )
    water_level: float = Field(
        0.01, ge=1e-8, le=1, description="The water level, as a share of the vertical's greatest power."
    )
    iterations: int = Field(
        400, ge=1, le=100_000, description="The most spikes that the iterative method adds."
    )
    gaussian_hz: float = Field(
        0.5, ge=0.1, le=2, description="The iterative method's low-pass is exp(-f^2 / (2 gaussian_hz^2))."
    )
    correct_scattering: Annotated[bool, OPTIONAL_IN_FINGERPRINTS] = Field(
        True,
        description="Allow for energy on the vertical that the beam of its neighbours shows to be scattered.",
    )
    correct_orientation: bool = Field(
        True, description="Correct sensors that P waves show to be turned or flipped, or only report them."
    )

    @field_validator("method", mode="before")
    @classmethod
    def _usual_spelling(cls, value: object) -> object:
        return (
            _SPELLINGS.get(re.sub(r"[-_\s]", "", value.lower()), value) if isinstance(value, str) else value
        )
