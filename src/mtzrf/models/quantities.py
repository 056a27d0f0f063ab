"""The quantities that results report: how each is named and shown, and which verdicts it rests on."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

DISCONTINUITIES = ("410", "520", "660")
MAIN = ("410", "660")
"""Those that bound the transition zone. A stack that shows neither shows nothing."""
SLOW_LAYER = "lvl"
"""The drop in Vs whose base is the 410."""
NET_CONTRAST = "net_contrast_410_pct"

ENDINGS = ("", "_total", "_sd", "_lo", "_hi", "_sys")  # of the columns that every estimate has
MINERAL_ENDS = {"fraction": "_elastic", "temperature": "_calibration"}
"""By kind of quantity, the error of the mineral physics, which is the same for every array."""
ERROR_ENDS = (*ENDINGS[1:], *MINERAL_ENDS.values())
SD_PER_90_PERCENT = 1.645  # half of the 90% interval of a normal distribution
ABOUT_ZERO = "RdBu_r"


class Quantity(NamedTuple):
    """One column of the summary, with those of its errors."""

    title: str
    unit: str = ""
    digits: int | None = None
    kind: str = ""
    discontinuities: tuple[str, ...] = ()
    """Those that must be detected for it to be a measurement."""
    colours: str = "viridis"
    """A Matplotlib scale that is safe for colour-blind readers."""
    least_span: float = 0.0
    """Of that scale, so that a few like values do not look far apart."""

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def short_label(self) -> str:
        return self.label.replace("Vs ", "").replace("Transition-zone ", "")

    @property
    def verdicts(self) -> list[str]:
        amplitude = ["reliable_contrast"] if self.kind in ("width", "contrast", "fraction") else []
        return [f"detected_{name}" for name in self.discontinuities] + amplitude

    def doubt(self, row: pd.Series) -> str:
        """Why its value in this row is not a measurement; or nothing. A row without a verdict is taken at its word."""
        failed = next((verdict for verdict in self.verdicts if not row.get(verdict, True)), "")
        return failed and ("unreliable" if failed == "reliable_contrast" else "not detected")

    def text(self, value: float) -> str:
        return (f"{value:.4g}" if self.digits is None else f"{value:z.{self.digits}f}").replace("-", "−")


THICKNESS = Quantity("Transition-zone thickness", "km", 1, "thickness", MAIN, "YlGnBu", least_span=20)
DERIVED = {
    "thickness_km": THICKNESS,
    NET_CONTRAST: Quantity(
        "410 net Vs contrast", "%", 1, "contrast", ("410", SLOW_LAYER), "plasma", least_span=4
    ),
}
_FRACTION = Quantity("", "vol%", 0, "fraction", ("410",), least_span=30)
_TEMPERATURE = Quantity("", "K", 0, "temperature", ("410",), ABOUT_ZERO, least_span=200)
ROCK = {
    "olivine_dry_pct": _FRACTION._replace(title="Olivine, dry"),
    "olivine_wet_pct": _FRACTION._replace(title="Olivine, wet"),
    "temperature_anomaly_dry_k": _TEMPERATURE._replace(title="Temperature anomaly at the 410, dry"),
    "temperature_anomaly_wet_k": _TEMPERATURE._replace(title="Temperature anomaly at the 410, wet"),
    "temperature_from_thickness_k": _TEMPERATURE._replace(
        title="Temperature anomaly from thickness", discontinuities=MAIN
    ),
    "basalt_dry_pct": _FRACTION._replace(title="Basalt, dry", unit="%"),
    "basalt_wet_pct": _FRACTION._replace(title="Basalt, wet", unit="%"),
}
"""What the mineral physics makes of the seismic quantities."""
VS_ANOMALY = "vs_anomaly_410_pct"


def of_discontinuities(*names: str) -> dict[str, Quantity]:
    """The depth, width and contrast of each; and then what two of them give together."""
    quantities: dict[str, Quantity] = {}
    for name in names:
        depth = Quantity(f"{name} depth", "km", 1, "depth", (name,), "YlGnBu", least_span=20)
        width = Quantity(f"{name} width", "km", 0, "width", (name,), least_span=20)
        contrast = Quantity(f"{name} Vs contrast", "%", 1, "contrast", (name,), "plasma", least_span=4)
        quantities |= {f"depth_{name}_km": depth, f"width_{name}_km": width, f"contrast_{name}_pct": contrast}
    return quantities | {key: one for key, one in DERIVED.items() if set(one.discontinuities) <= set(names)}


def discontinuities_in(names: Iterable[Any]) -> list[str]:
    """Among the columns or attributes of a result, each has a `detected_NAME`, and a contrast or its evidence."""
    keys = list(map(str, names))
    found = (key.removeprefix("detected_") for key in keys if key.startswith("detected_"))
    return [name for name in found if f"contrast_{name}_pct" in keys or f"bayes_factor_{name}" in keys]


def known(names: Iterable[Any] = ()) -> dict[str, Quantity]:
    """The usual quantities, and those of any further `discontinuities_in` a result, in the order of the maps."""
    every = ROCK | of_discontinuities(*DISCONTINUITIES, *discontinuities_in(names))
    last = ("depth", "thickness", "contrast", "basalt", "width")
    rank = {name: next((n for n, kind in enumerate(last) if name.startswith(kind)), -1) for name in every}
    return {name: every[name] for name in sorted(every, key=rank.__getitem__)}


def estimated(columns: Iterable[str]) -> dict[str, Quantity]:
    """The quantities that these columns of a summary estimate, in their order."""
    names = list(columns)
    usual = known(names)
    return {name: usual.get(name, Quantity(name)) for name in names if f"{name}_sys" in names}


def total_error(cells: Any, name: str) -> Any:
    """One standard deviation of all the errors that a row, or each row of a table, has for a quantity."""
    return sum(cells.get(name + end, 0.0) ** 2 for end in ("_sd", "_sys", *MINERAL_ENDS.values())) ** 0.5


def doubts(table: pd.DataFrame, column: str) -> pd.Series:
    """For each row, why this column's value, or that of which it is an error, is not a measurement; or nothing."""
    quantity = next((one for name, one in known(table).items() if column.startswith(name)), Quantity(column))
    verdicts = table.filter(quantity.verdicts)
    return pd.Series([quantity.doubt(row) for _, row in verdicts.iterrows()], table.index, object)
