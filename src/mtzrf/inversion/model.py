"""The 12-parameter model of the transition zone.

A model is an array [discontinuity, 4] of top depth, bottom depth, top Vs and bottom Vs. It is linear between
those six points, and joins the reference profile at 300 and 760 km.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.crust import SHALLOW_KM
from mtzrf.earth import Profile
from mtzrf.migration import BOTTOM_KM
from mtzrf.workflow.kernels import kernel

DISCONTINUITIES = (410, 520, 660)
LOWER_JOIN_KM = 760.0


class Background(NamedTuple):
    """What a model takes from the reference profile and the settings."""

    fixed: NDArray[np.float64]
    """Depth, Vp, Vs and density at the upper join, the lower join and the bottom."""
    lines: NDArray[np.float64]
    """[gradient, intercept or slope, Vp or Vs or density]: the reference between its discontinuities."""
    ratios: NDArray[np.float64]
    """d ln Vp, d ln Vs and d ln density, over d ln Vs."""

    @classmethod
    def of(cls, reference: Profile, vp_ratio: float, density_ratio: float) -> "Background":
        depth_km = np.array([SHALLOW_KM, LOWER_JOIN_KM, BOTTOM_KM])
        top_km, bottom_km = np.array([[SHALLOW_KM, 410, 410, 660], [410, 660, 660, LOWER_JOIN_KM]])
        top, bottom = np.array(reference.at(top_km, "below")), np.array(reference.at(bottom_km, "above"))
        slope = (bottom - top) / (bottom_km - top_km)
        return cls(
            np.column_stack([depth_km, *reference.at(depth_km)]),
            np.ascontiguousarray(np.stack([(top - slope * top_km).T, slope.T], axis=1)),
            np.array([vp_ratio, 1.0, density_ratio]),
        )


@kernel()
def knots(model: NDArray[np.float64], background: Background) -> NDArray[np.float64]:
    """Depth, Vp, Vs and density at the eight depths between which the model is linear.

    Vp and density depart from the reference's as Vs does, times their ratios. The comparison is with the
    reference on the same side of each discontinuity, so a model equal to it in Vs is equal in all three.
    """
    table = np.empty((8, 4))
    for column in range(4):
        table[0, column], table[7, column] = background.fixed[0, column], background.fixed[1, column]
    for k in range(6):
        depth, vs = model[k // 2, k % 2], model[k // 2, 2 + k % 2]
        line = background.lines[(k + 1) // 2]
        change = np.log(vs / (line[0, 1] + line[1, 1] * depth))
        table[k + 1, 0] = depth
        for j in range(3):
            table[k + 1, j + 1] = (line[0, j] + line[1, j] * depth) * np.exp(background.ratios[j] * change)
    return table


@kernel()
def contrast_pct(model: NDArray[np.float64], background: Background, k: int) -> float:
    """The jump at a discontinuity's middle, between its two gradients extended, over their mean."""
    top, bottom, top_vs, bottom_vs = model[k, 0], model[k, 1], model[k, 2], model[k, 3]
    up, up_vs = (
        (model[k - 1, 1], model[k - 1, 3]) if k > 0 else (background.fixed[0, 0], background.fixed[0, 2])
    )
    down, down_vs = (
        (model[k + 1, 0], model[k + 1, 2]) if k < 2 else (background.fixed[1, 0], background.fixed[1, 2])
    )
    above = top_vs + (top_vs - up_vs) / (top - up) * (bottom - top) / 2
    below = bottom_vs - (down_vs - bottom_vs) / (down - bottom) * (bottom - top) / 2
    return 200 * (below - above) / (below + above)


@kernel()
def _contrasts_pct(models: NDArray[np.float64], background: Background) -> NDArray[np.float64]:
    result = np.empty((len(models), 3))
    for i in range(len(models)):
        for k in range(3):
            result[i, k] = contrast_pct(models[i], background, k)
    return result


def describe(models: NDArray[np.float64], background: Background) -> dict[str, NDArray[np.float64]]:
    """The reported quantities of models [..., 3, 4], by name."""
    contrast = _contrasts_pct(np.ascontiguousarray(models.reshape(-1, 3, 4)), background).reshape(
        models.shape[:-1]
    )
    values = {}
    for k, name in enumerate(DISCONTINUITIES):
        top_km, bottom_km = models[..., k, 0], models[..., k, 1]
        values[f"depth_{name}_km"] = (top_km + bottom_km) / 2
        values[f"width_{name}_km"] = bottom_km - top_km
        values[f"contrast_{name}_pct"] = contrast[..., k]
    values["thickness_km"] = values["depth_660_km"] - values["depth_410_km"]
    for k, name in enumerate(DISCONTINUITIES):
        values[f"vs_top_{name}_km_s"], values[f"vs_bottom_{name}_km_s"] = models[..., k, 2], models[..., k, 3]
    return values


def profile_of(model: NDArray[np.float64], background: Background, reference: Profile) -> Profile:
    """The model as a whole profile, with the reference above and below it."""
    table = np.column_stack(
        [reference.depth_km, reference.vp_km_s, reference.vs_km_s, reference.density_g_cm3]
    )
    above, below = table[table[:, 0] < SHALLOW_KM], table[table[:, 0] > LOWER_JOIN_KM]
    return Profile(*np.concatenate([above, knots(model, background), below]).T)


def starting_model(background: Background, width_km: float = 10.0) -> NDArray[np.float64]:
    """The reference with its jumps spread over a width, and a 520 of 1.5% taken out of the gradients beside it."""
    middle_km = np.array(DISCONTINUITIES, dtype=np.float64)
    lines = background.lines[[[0, 1], [1, 2], [2, 3]], :, 1]
    sides_km_s = lines[..., 0] + lines[..., 1] * middle_km[:, None]
    sides_km_s[1] *= [1 - 0.0075, 1 + 0.0075]
    ends_km_s = np.array([background.fixed[0, 2], *sides_km_s.ravel(), background.fixed[1, 2]])
    gradient = np.diff(ends_km_s)[::2] / np.diff([SHALLOW_KM, *middle_km, LOWER_JOIN_KM])
    half_km = np.array([-width_km, width_km]) / 2
    return np.hstack(
        [middle_km[:, None] + half_km, sides_km_s + gradient[[[0, 1], [1, 2], [2, 3]]] * half_km]
    )
