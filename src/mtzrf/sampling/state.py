"""Where one array's chains stand between two rounds: all that a checkpoint holds."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.sampling.metropolis import Draws


@dataclass(frozen=True)
class State:
    """No random state is kept, since each round's numbers follow from the seed and the round's name."""

    position: NDArray[np.float64]
    """[chain, coordinate]"""
    rounds: int = 0
    finished: bool = False
    tuning: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """What warm-up has learnt."""
    kept: Draws | None = None
    """[chain, draw, ...], since warm-up ended."""

    def after(self, draws: Draws, *, keep: bool) -> "State":
        """The state once every chain has made these draws [chain, draw, ...]."""
        kept = self.kept
        if keep:
            kept = (
                Draws(*(np.concatenate(pair, axis=1) for pair in zip(kept, draws, strict=True)))
                if kept
                else draws
            )
        return replace(self, position=draws.position[:, -1], rounds=self.rounds + 1, kept=kept)

    def to_dataset(self) -> xr.Dataset:
        arrays = {
            "position": self.position,
            **{f"tuning_{name}": value for name, value in self.tuning.items()},
        }
        if self.kept:
            arrays |= {"kept_position": self.kept.position, "kept_log_density": self.kept.log_density}
        return xr.Dataset(
            {
                name: ([f"{name}_{axis}" for axis in range(value.ndim)], value)
                for name, value in arrays.items()
            },
            attrs={"rounds": self.rounds, "finished": int(self.finished)},
        )

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "State":
        arrays = {str(name): variable.values for name, variable in data.data_vars.items()}
        return cls(
            arrays["position"],
            data.attrs["rounds"],
            bool(data.attrs["finished"]),
            {
                name.removeprefix("tuning_"): value
                for name, value in arrays.items()
                if name.startswith("tuning_")
            },
            Draws(arrays["kept_position"], arrays["kept_log_density"]) if "kept_position" in arrays else None,
        )
