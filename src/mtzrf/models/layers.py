"""Steps in Vs that some mantles have beside the 410, 520 and 660, and that a stack is tested for."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mtzrf.models.quantities import DISCONTINUITIES, SLOW_LAYER
from mtzrf.models.ramps import Ramp, Range
from mtzrf.workflow.settings import Settings

LayerName = Annotated[str, Field(coerce_numbers_to_str=True)]

_DEPTH_KM = (250.0, 740.0)  # a pulse's width inside the stack's top and the lower join
_WIDEST_KM = 30.0  # anything wider is a gradient
# Less than 1% may be no more than a bend in a gradient, or the error of the prediction.
_RISE_PCT, _DROP_PCT = (1.0, 10.0), (-10.0, -1.0)
_USUAL: dict[str, dict[str, Range]] = {
    "x": {"depth_km": (250, 350)},
    SLOW_LAYER: {
        "depth_km": (330, 425),
        "contrast_pct": _DROP_PCT,
    },  # and above the 410, however deep that seems
    "590": {"depth_km": (550, 630), "contrast_pct": _DROP_PCT},
    "720": {"depth_km": (680, 740)},
}


class LayerSettings(Settings):
    """A step in Vs to test for."""

    name: LayerName = Field("", description="Letters and digits, which go into the names of its columns.")
    depth_km: Range = Field(_DEPTH_KM, description="Bounds on the depth of its middle.")
    contrast_pct: Range = Field(
        _RISE_PCT, description="Bounds on its Vs contrast, which is negative for a drop."
    )
    width_km: Range = Field((0.1, _WIDEST_KM), description="Bounds on its width.")

    @model_validator(mode="before")
    @classmethod
    def _as_its_namesake(cls, values: Any) -> Any:
        return _USUAL.get(str(values.get("name")), {}) | values if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not (self.name.isascii() and self.name.isalnum()) or self.name in DISCONTINUITIES:
            raise ValueError("each layer needs a name of letters and digits, other than 410, 520 and 660")
        limits = {"depth_km": _DEPTH_KM, "contrast_pct": (-20, 20), "width_km": (0.1, 40)}
        for setting, (least, most) in limits.items():
            low, high = getattr(self, setting)
            if not least <= low < high <= most:
                raise ValueError(
                    f"{setting} of layer {self.name} must be two numbers from {least:g} to {most:g}, the smaller first"
                )
        if "depth_km" not in self.model_fields_set:
            raise ValueError(f"layer {self.name} needs depth_km, such as [540, 580]")
        if self.name == SLOW_LAYER and not (self.contrast_pct[1] <= 0 and sum(self.depth_km) / 2 < 410):
            raise ValueError(f"layer {SLOW_LAYER} is a drop above the 410: give any other step another name")
        return self

    def ramp(self) -> Ramp:
        return Ramp(self.name, self.depth_km, self.contrast_pct, self.width_km, is_layer=True)


USUAL_LAYERS = {name: LayerSettings(name=name) for name in _USUAL}
