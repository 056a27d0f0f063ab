"""Published reference models, read from the tables that ObsPy installs.

ak135 is by Kennett, Engdahl & Buland (1995), iasp91 by Kennett & Engdahl (1991), and PREM by
Dziewonski & Anderson (1981).
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth.profile import Attenuation, Profile
from mtzrf.errors import InputError

ReferenceName = Literal["ak135", "iasp91"]

JOIN_KM = 300.0
"""Where a model of the transition zone usually joins the reference above it, as in Glasgow (2022)."""


@cache
def reference_profile(name: ReferenceName = "ak135") -> Profile:
    """The crust and mantle of a reference model."""
    if name not in get_args(ReferenceName):
        raise InputError(
            f"There is no reference profile {name!r}: use {' or '.join(get_args(ReferenceName))}."
        )
    return Profile(*_above_core(_lines(f"{name}.tvel")[2:]).T)


def attenuation_of(profile: Profile) -> Attenuation:
    """Its own, or else PREM's."""
    return profile.attenuation or prem_attenuation()


def prem_q(depth_km: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """PREM's quality factors of P and S waves at these depths."""
    return prem_attenuation().at(depth_km)


def prem_attenuation() -> Attenuation:
    return Attenuation(*prem_table().T[[0, 4, 5]])


@cache
def prem_table() -> NDArray[np.float64]:
    """Rows of depth, Vp, Vs, density, Qp and Qs."""
    return _above_core([line for line in _lines("prem.nd") if len(line.split()) > 1])


def _above_core(lines: list[str]) -> NDArray[np.float64]:
    table = np.loadtxt(lines)
    return table[: np.argmax(table[:, 2] == 0)]


def _lines(name: str) -> list[str]:
    # By path, because importing obspy.taup takes over a second.
    obspy = find_spec("obspy")
    assert obspy is not None
    assert obspy.origin is not None
    return (Path(obspy.origin).parent / "taup" / "data" / name).read_text().splitlines()
