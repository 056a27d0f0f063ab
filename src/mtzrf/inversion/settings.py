"""Settings of the inversion."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from mtzrf.earth import JOIN_KM, Profile
from mtzrf.models.ramps import EarthLikeRamps, FlatRamps, PriorSettings, Ramp, Ramps, Range
from mtzrf.workflow.settings import Settings


class InversionSettings(Settings):
    """How a stack is turned into a posterior distribution."""

    recipe: Literal["calibrated", "thesis"] = Field(
        "calibrated", description="The likelihood, prior and chains: ours, or those of Glasgow (2022)."
    )
    sampler: Literal["metropolis", "emcee"] = Field("metropolis", description="The sampler.")
    chains: int = Field(8, ge=2, le=256, description="Chains for each array, whatever the number of cores.")
    min_steps: int = Field(
        20_000, ge=1000, description="Steps that each chain takes after warm-up, at least."
    )
    max_steps: int = Field(400_000, ge=1000, description="Steps after which a chain stops, converged or not.")
    window_km: Range = Field((310.0, 750.0), description="The depths of the stack that are fitted.")
    vp_ratio: float = Field(
        0.8,
        ge=0,
        le=1.5,
        description="d ln Vp / d ln Vs, where the model departs from the reference profile.",
    )
    density_ratio: float = Field(0.8, ge=0, le=2, description="d ln density / d ln Vs, likewise.")
    prior: PriorSettings = Field(PriorSettings(), description="Bounds and the prior.")

    @model_validator(mode="after")
    def _window_holds_the_prior(self) -> Self:
        top, bottom = self.window_km
        if not (300 <= top <= self.prior.depth_410_km[0] and self.prior.depth_660_km[1] <= bottom <= 760):
            raise ValueError("window_km must lie within 300 to 760 km, and hold the prior's depth ranges")
        return self

    def ramps_in(self, reference: Profile, join_km: float = JOIN_KM, ramps: Sequence[Ramp] = ()) -> Ramps:
        """The recipe's model of these ramps; by default, of the prior's three."""
        kind = FlatRamps if self.recipe == "thesis" else EarthLikeRamps
        return kind(
            reference,
            ramps or self.prior.ramps(),
            self.vp_ratio,
            self.density_ratio,
            self.prior.gradient_sd_per_s,
            join_km,
        )
