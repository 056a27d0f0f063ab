"""The section [stack] of the settings. Nearly all of it decides how records are taken to depth and weighted."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mtzrf.crust import CrustSettings
from mtzrf.earth import JOIN_KM, Profile
from mtzrf.earth.chosen import ProfileName, chosen_reference
from mtzrf.earth.tomography_settings import TomographySettings
from mtzrf.receiver.splitting import SplittingSettings
from mtzrf.workflow.settings import OPTIONAL_IN_FINGERPRINTS, File, Settings


class StackSettings(Settings):
    """How receiver functions are filtered, moved out and averaged."""

    reference: ProfileName = Field(
        "ak135", description="The profile that turns delays into depths: ak135, iasp91 or prem."
    )
    low_hz: float = Field(0.03, ge=0.02, le=0.1, description="The low corner of every band.")
    high_hz: tuple[float, ...] = Field(
        (0.2, 0.3, 0.4, 0.5), min_length=1, description="The high corner of each band, in rising order."
    )
    outlier_fraction: float = Field(
        0.05, ge=0, le=0.5, description="The share of receiver functions, farthest from the mean, left out."
    )
    weighting: Literal["noise", "equal"] = Field(
        "noise", description="Weight each receiver function by the inverse of its variance, or equally."
    )
    resamples: int = Field(500, ge=50, le=10_000, description="Bootstrap resamples, of whole events.")
    mask_phases: bool = Field(True, description="Mask PP, PcP, pP and sP in each record where they arrive.")
    delay_scatter: bool = Field(
        True, description="Estimate how delays scatter across the array, and blur predictions to match."
    )
    correction: Literal["rays", "mean"] = Field(
        "rays", description="Apply the tomography along each ray, or as the mean profile under the stations."
    )
    crust: CrustSettings = Field(CrustSettings(), description="The crust.")
    tomography: TomographySettings = Field(TomographySettings(), description="The 3-D correction.")
    other_tomographies: Annotated[tuple[TomographySettings, ...], OPTIONAL_IN_FINGERPRINTS] = Field(
        (),
        description="Other 3-D models, each a section like tomography. Their spread enters the error budget.",
    )

    reference_table: Annotated[File, OPTIONAL_IN_FINGERPRINTS] = Field(
        "", description="Your own profile, as a table, .nd or .tvel. It gives way to reference where it ends."
    )
    q_table: Annotated[File, OPTIONAL_IN_FINGERPRINTS] = Field(
        "", description="Your own Q, as a table of depth_km and qs. Elsewhere it is PREM's."
    )

    join_km: Annotated[float, OPTIONAL_IN_FINGERPRINTS] = Field(
        JOIN_KM,
        ge=200,
        le=320,
        description="Above this the Earth is the reference, unless a layer is found there.",
    )
    splitting: Annotated[SplittingSettings, OPTIONAL_IN_FINGERPRINTS] = Field(
        SplittingSettings(), description="Shear-wave splitting."
    )

    @property
    def reference_name(self) -> str:
        return Path(self.reference_table).name or self.reference

    def reference_profile(self) -> Profile:
        """With its attenuation. The tables are read each time."""
        return chosen_reference(self.reference, self.reference_table, self.q_table)

    @model_validator(mode="after")
    def _others_have_a_first(self) -> Self:
        if self.other_tomographies and not all(
            one.files for one in (self.tomography, *self.other_tomographies)
        ):
            raise ValueError(
                "other_tomographies are compared with tomography: give files for it, and for each of them"
            )
        return self

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        if (
            list(self.high_hz) != sorted(set(self.high_hz))
            or not 0.15 <= self.high_hz[0] <= self.high_hz[-1] <= 1
        ):
            raise ValueError("high_hz must rise, and lie between 0.15 and 1 Hz")
        return self
