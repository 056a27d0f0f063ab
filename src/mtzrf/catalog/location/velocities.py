"""Two ways to change a velocity model by a few numbers: layer by layer, and smoothly with depth."""

import numpy as np
import pandas as pd

from mtzrf.catalog.location.travel_times import solid_layers
from mtzrf.catalog.tables import Floats

_COLUMNS = ["vp_km_s", "vp_bottom_km_s", "vs_km_s", "vs_bottom_km_s"]
_CONSTRAINED = 0.9  # the resolution at which the picks leave a tenth of the prior variance
_HALF_RAMP_KM = 1.0  # about the relief of an interface under a local network

_KNOTS_KM = np.array(
    [0.0, 3.0, 10.0, 30.0]
)  # below the stations: the cover, and the upper, middle and lower crust
# Judgements of how far a regional model is from the rock under one network, in units of the error at the surface.
# Shallow rock varies most, and Vp/Vs less than Vp does.
_VP_SD, _RATIO_SD = np.array([1.0, 0.7, 0.5, 0.3]), np.array([0.5, 0.4, 0.3, 0.3])
_VP_CORRELATION, _RATIO_CORRELATION = 0.5, 0.7  # from one knot to the next


class Velocities:
    """Each unknown is the logarithm of a factor on the starting velocity: those of P, and then those of S.

    A uniform layer between two jumps has one for each wave, and stays uniform. Where the model has gradients
    each node has one, and the model stays continuous where it was.
    """

    def __init__(self, model: pd.DataFrame) -> None:
        self._start = solid_layers(model)
        self._speeds = self._start[_COLUMNS].to_numpy(float).reshape(-1, 2, 2)  # layer, wave, end
        top, bottom = self._speeds[..., 0], self._speeds[..., 1]
        uniform = (top == bottom).all(axis=1)
        joined = np.append(False, (top[1:] == bottom[:-1]).all(axis=1) & ~uniform.all())
        whole = uniform & ~joined & ~np.append(joined[1:], False)
        whole[-1] = True
        node = np.cumsum(np.column_stack([~joined, ~whole])).reshape(-1, 2) - 1
        self.per_wave = int(node.max()) + 1
        self._unknown = np.stack([node, node + self.per_wave], axis=1)
        self.depths_km = self._start["depth_km"].to_numpy(float)
        # The top of the shallowest layer that each node touches.
        self.reach_km = self.depths_km[np.searchsorted(node[:, 1], np.arange(self.per_wave))]

    def model(self, logs: Floats) -> pd.DataFrame:
        model = self._start.copy()
        model[_COLUMNS] = (self._speeds * np.exp(logs[self._unknown])).reshape(-1, 4)
        return model

    def like(self, other: pd.DataFrame) -> Floats:
        """The unknowns that come nearest to another model, at the middle of each layer."""
        middle_km = (self.depths_km + np.append(self.depths_km[1:], self.depths_km[-1])) / 2
        change = np.log(_speeds_at(other, middle_km[:, None]) / self._speeds.mean(axis=2, keepdims=True))
        logs = np.zeros(2 * self.per_wave)
        logs[self._unknown] = change
        return logs

    def towards_uniform(self, logs: Floats, chosen: np.ndarray) -> Floats:
        """The change that brings the chosen unknowns of each wave to their mean velocity."""
        speeds: Floats = np.empty(len(logs))
        speeds[self._unknown] = np.log(self._speeds) + logs[self._unknown]
        speeds, chosen = speeds.reshape(2, -1), chosen.reshape(2, -1)
        mean = (speeds * chosen).sum(axis=1) / np.maximum(chosen.sum(axis=1), 1)
        return ((mean[:, None] - speeds) * chosen).ravel()

    def table(self, logs: Floats, errors: Floats, resolution: Floats) -> pd.DataFrame:
        """The model, with the error and resolution of the velocities at each layer's top."""
        model = self.model(logs).dropna(axis=1, how="all")
        for wave, name in enumerate(("vp", "vs")):
            top = self._unknown[:, wave, 0]
            model[f"{name}_error_km_s"] = model[f"{name}_km_s"] * errors[top]
            model[f"{name}_resolution"] = resolution[top].round(3)
        well = resolution[self._unknown[..., 0]] >= _CONSTRAINED
        model["constrained"] = np.array(["neither", "P", "S", "P and S"])[well @ [1, 2]]
        return model


class Trends:
    """Each unknown is the logarithm of a factor on Vp or Vs at one of four depths, and is linear between them.

    The model keeps its jumps. So few unknowns stand for its error wherever the picks cannot resolve single layers.
    """

    per_wave = len(_KNOTS_KM)
    MID_CRUST_SD = _VP_SD[2]

    def __init__(self, model: pd.DataFrame, surface_km: float) -> None:
        model, self._knots_km = solid_layers(model), surface_km + _KNOTS_KM
        tops_km = model["depth_km"].to_numpy(float)
        self.depths_km = np.union1d(tops_km, self._knots_km[self._knots_km > tops_km[0]])
        self.reach_km = np.append(-np.inf, self._knots_km[:-1])
        self._ends_km = np.column_stack([self.depths_km, np.append(self.depths_km[1:], self.depths_km[-1])])
        self._start, self._speeds = model, _speeds_at(model, self._ends_km)

    def model(self, logs: Floats) -> pd.DataFrame:
        change = np.stack([np.interp(self._ends_km, self._knots_km, wave) for wave in logs.reshape(2, -1)], 1)
        return _with_speeds(self._start, self.depths_km, self._speeds * np.exp(change))

    @classmethod
    def prior_root(cls) -> Floats:
        """The Cholesky factor of the unknowns' prior covariance, for an error of 1 in Vp at the surface."""
        apart = np.abs(np.subtract.outer(range(cls.per_wave), range(cls.per_wave)))
        vp = np.outer(_VP_SD, _VP_SD) * _VP_CORRELATION**apart
        ratio = np.outer(_RATIO_SD, _RATIO_SD) * _RATIO_CORRELATION**apart
        return np.linalg.cholesky(np.block([[vp, vp], [vp, vp + ratio]]))


def mean_change(model: pd.DataFrame, refined: pd.DataFrame, depth_km: float) -> tuple[float, float]:
    """By how much Vp and Vs are faster in the refined model, as means over depth from its top down to this one."""
    top_km = float(refined["depth_km"].iloc[0])
    depths_km = np.linspace(top_km, max(depth_km, top_km), 100)[:, None]
    ratio = _speeds_at(refined, depths_km) / _speeds_at(solid_layers(model), depths_km)
    vp, vs = ratio.mean(axis=(0, 2)) - 1
    return vp, vs


def without_jumps(model: pd.DataFrame) -> pd.DataFrame:
    """With a ramp in place of each jump, which reaches no farther than the middle of a layer."""
    model = solid_layers(model)
    tops_km = model["depth_km"].to_numpy(float)
    room_km = np.append(np.diff(tops_km), np.inf) / 2
    half_km = np.minimum(np.minimum(room_km[:-1], room_km[1:]), _HALF_RAMP_KM)
    nodes_km = np.unique(np.round([tops_km[0], *(tops_km[1:] - half_km), *(tops_km[1:] + half_km)], 6))
    top = _speeds_at(model, nodes_km[:, None])
    speeds = np.concatenate([top, np.concatenate([top[1:], top[-1:]])], axis=2).reshape(-1, 4)
    return _with_speeds(model, nodes_km, speeds)


def _with_speeds(model: pd.DataFrame, tops_km: Floats, speeds: Floats) -> pd.DataFrame:
    """Other layers, with the density and Q of those in which they begin."""
    rows = model.iloc[np.maximum(np.searchsorted(model["depth_km"], tops_km, "right") - 1, 0)]
    columns = dict(zip(_COLUMNS, speeds.reshape(-1, 4).T, strict=True))
    return rows.reset_index(drop=True).assign(depth_km=tops_km, **columns)


def _speeds_at(model: pd.DataFrame, depths_km: Floats) -> Floats:
    """By row, wave and column of the depths. A row's depths are all taken in the layer of its first."""
    tops_km = model["depth_km"].to_numpy(float)
    layer = np.maximum(np.searchsorted(tops_km, depths_km[:, 0], "right") - 1, 0)
    share = (depths_km - tops_km[layer, None]) / np.append(np.diff(tops_km), np.inf)[layer, None]
    top, bottom = np.split(model[_COLUMNS].to_numpy(float).reshape(-1, 2, 2)[layer], 2, axis=2)
    return top + (bottom - top) * share[:, None]
