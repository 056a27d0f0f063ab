"""Settings of the inversion."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mtzrf.earth import JOIN_KM, Profile
from mtzrf.models.layers import USUAL_LAYERS, LayerName, LayerSettings
from mtzrf.models.ramps import EarthLikeRamps, FlatRamps, PriorSettings, Ramp, Ramps, Range
from mtzrf.workflow.settings import OPTIONAL_IN_FINGERPRINTS, Settings

WINDOW_KM = (310.0, 750.0)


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
    window_km: Range = Field(WINDOW_KM, description="The depths of the stack that are fitted.")
    vp_ratio: float = Field(
        0.8,
        ge=0,
        le=1.5,
        description="d ln Vp / d ln Vs, where the model departs from the reference profile.",
    )
    density_ratio: float = Field(0.8, ge=0, le=2, description="d ln density / d ln Vs, likewise.")
    layers: Annotated[tuple[LayerName, ...], OPTIONAL_IN_FINGERPRINTS] = Field(
        tuple(USUAL_LAYERS),
        description="Which of the usual further steps are tested for. The thesis's recipe has none.",
    )
    own_layers: Annotated[tuple[LayerSettings, ...], OPTIONAL_IN_FINGERPRINTS] = Field(
        (), description="Other steps to test for, each a section. One with a usual name changes that one."
    )
    prior: PriorSettings = Field(PriorSettings(), description="Bounds and the prior.")

    @model_validator(mode="after")
    def _window_holds_the_prior(self) -> Self:
        top, bottom = self.window_km
        if not (230 <= top <= self.prior.depth_410_km[0] and self.prior.depth_660_km[1] <= bottom <= 760):
            raise ValueError("window_km must lie within 230 to 760 km, and hold the prior's depth ranges")
        return self

    @model_validator(mode="after")
    def _layers_are_known(self) -> Self:
        own = [layer.name for layer in self.own_layers]
        if len(set(own)) < len(own):
            raise ValueError("two of own_layers have one name: give each its own")
        for name in set(self.layers).difference(USUAL_LAYERS, own):
            raise ValueError(
                f"layers has {name!r}: use {', '.join(USUAL_LAYERS)}, or define it in own_layers"
            )
        return self

    def candidates(self) -> list[Ramp]:
        """The layers to test for."""
        layers = {name: USUAL_LAYERS[name] for name in self.layers if name in USUAL_LAYERS}
        layers |= {layer.name: layer for layer in self.own_layers}
        return [] if self.recipe == "thesis" else [layer.ramp() for layer in layers.values()]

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
