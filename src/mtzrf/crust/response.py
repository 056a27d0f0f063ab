"""A crust in a few numbers, and what it makes of a P wave and of a conversion that rises through it."""

from collections.abc import Mapping
from copy import copy
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.earth import Profile
from mtzrf.earth.density import usual_density_g_cm3
from mtzrf.receiver import FREQUENCY_HZ, TRANSFORM_LENGTH
from mtzrf.receiver.blocks import Block
from mtzrf.receiver.frames import in_frame
from mtzrf.receiver.predicted import predicted_ratio
from mtzrf.records import SAMPLE_INTERVAL_S
from mtzrf.reflectivity import spectral_ratio

Medium = tuple[float, float, float, float]
"""Vp, Vs, density and Qs."""

_ICE: Medium = (3.87, 1.95, 0.917, 200.0)  # a cold ice sheet
_REFERENCE_MOHO_KM = 35.0  # of both ak135 and iasp91
_QS = 600.0  # PREM's, above 80 km
_UPPER_SHARE = 20 / 35  # of the crystalline part, as in ak135
# A Moho with a width is a staircase on the nodes of a Gauss-Legendre rule: each stair's tread and height.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_ABOVE_MOHO, _STAIRS = (
    float(_NODES[-1] / 2),
    np.transpose([np.diff(_NODES) / 2, _WEIGHTS.cumsum()[:-1] / 2]).tolist(),
)
_SLOWNESS_STEP_S_KM = 0.002  # over which a multiple of the Moho moves by under 0.1 s
_PROBE_KM = 600.0  # so deep that a step's free-surface multiples come long after its conversion has rung out
_TIME_S = np.fft.fftfreq(TRANSFORM_LENGTH) * TRANSFORM_LENGTH * SAMPLE_INTERVAL_S
# From 25 s before the probe's conversion to 100 s after it, which is before its multiples.
_AROUND_CONVERSION = np.sin(np.pi / 2 * np.clip(np.minimum(_TIME_S + 25, 100 - _TIME_S) / 10, 0, 1)) ** 2


class Crust(NamedTuple):
    """Ice over sediment over two crystalline layers. Any cover counts in the thickness."""

    thickness_km: float = 35.0
    vp_km_s: float = 6.2
    """The mean over the crystalline part, as are the next two."""
    vp_vs: float = 1.75
    density_g_cm3: float = 2.8
    mid_step: float = 0.0
    """d ln V from the upper crystalline layer to the lower."""
    moho_width_km: float = 0.0
    ice_km: float = 0.0
    sediment_km: float = 0.0
    sediment_vs_km_s: float = 1.5
    sediment_vp_km_s: float = 3.0
    sediment_density_g_cm3: float = 2.25
    sediment_qs: float = 50.0

    @property
    def rings(self) -> bool:
        """Whether the cover's reverberations can reach the 410's conversion."""
        impedance = self.sediment_vs_km_s * self.sediment_density_g_cm3
        traps = impedance < 0.5 * self.vp_km_s / self.vp_vs * self.density_g_cm3
        return self.ice_km > 0.5 or (traps and self.sediment_km > 0.4 * self.sediment_vs_km_s)

    @property
    def is_thick(self) -> bool:
        """Whether the Moho's own multiples can."""
        return self.thickness_km > 58

    def layers(self, mantle: Medium) -> NDArray[np.float64]:
        """Rows of thickness, Vp, Vs, density and Qs. The last is the mantle."""
        sediment = self.sediment_vp_km_s, self.sediment_vs_km_s, self.sediment_density_g_cm3, self.sediment_qs
        rock_km = max(self.thickness_km - self.ice_km - self.sediment_km, 0.1)
        width_km = min(self.moho_width_km, rock_km / 2)
        vp, vs, density = self.vp_km_s, self.vp_km_s / self.vp_vs, self.density_g_cm3
        upper, lower = (
            (vp * (1 + step), vs * (1 + step), density * (1 + 0.6 * step), _QS)
            for step in ((_UPPER_SHARE - 1) * self.mid_step, _UPPER_SHARE * self.mid_step)
        )
        rows = [
            (self.ice_km, *_ICE),
            (self.sediment_km, *sediment),
            (_UPPER_SHARE * rock_km, *upper),
            ((1 - _UPPER_SHARE) * rock_km - width_km * _ABOVE_MOHO, *lower),
            *(
                (width_km * tread, *[a + height * (b - a) for a, b in zip(lower, mantle, strict=True)])
                for tread, height in _STAIRS
            ),
        ]
        return np.array([*(row for row in rows if row[0] > 0), (0.0, *mantle)])


Mixture = tuple[tuple[float, Crust | None], ...]
"""Crusts that a station may have, each after its probability. None stands for the reference's."""

USUAL: Mixture = ((1.0, None),)


def reference_layers(reference: Profile) -> NDArray[np.float64]:
    """The same rows for the reference profile's own crust."""
    tops_km = np.unique(reference.depth_km[reference.depth_km <= _REFERENCE_MOHO_KM])
    return np.column_stack(
        [np.diff(tops_km, append=tops_km[-1]), *reference.at(tops_km), np.full(len(tops_km), _QS)]
    )


def like_reference(reference: Profile) -> Crust:
    """The nearest `Crust` to the reference profile's."""
    layers = reference_layers(reference)[:-1]
    vp, vs, density = np.average(layers[:, 1:4], axis=0, weights=layers[:, 0])
    return Crust(_REFERENCE_MOHO_KM, vp, vp / vs, density, mid_step=np.ptp(layers[:, 1]) / vp)


@lru_cache(maxsize=64)
def sediment_of(vs_km_s: float) -> tuple[float, float]:
    """The usual Vp and density of a sediment, by the regressions of Brocher (2005)."""
    vp = 0.9409 + vs_km_s * (2.0947 + vs_km_s * (-0.8206 + vs_km_s * (0.2683 - 0.0251 * vs_km_s)))
    return float(vp), float(usual_density_g_cm3(vp))


class Responses(NamedTuple):
    """By record: spectra before the averaging kernel, and a delay."""

    shallow: NDArray[np.complex64]
    """The receiver function of all that lies above the join."""
    transfer: NDArray[np.complex64]
    """What the crust does to a deep conversion, over what the reference's does, without the delay."""
    delay_s: NDArray[np.float64]
    """What it and the station's elevation add to the delay of every deep conversion."""


class CrustalResponse:
    """The response under each station, tabulated over slowness as it is asked for.

    It is the mean over the crusts that the station may have. One that has none of its own has the reference profile's.
    `shallow` is that profile down to the join.
    """

    def __init__(self, shallow: Profile, frequency_count: int) -> None:
        self._profile, self._count = shallow, frequency_count
        self._crusts: Mapping[str, Mixture] = {}
        self._usual = reference_layers(shallow)
        self._at = lru_cache(maxsize=1000)(self._compute)
        self._mixed = lru_cache(maxsize=20_000)(self._mix)
        self._of_usual = lru_cache(maxsize=None)(lambda p: self._of_crust(self._usual, p))

    def with_crusts(self, crusts: Mapping[str, Mixture]) -> Self:
        """The same tables, with these stations' own crusts."""
        other = copy(self)
        other._crusts = crusts
        return other

    def __call__(self, block: Block) -> Responses:
        slowness = block["slowness_s_km"]
        steps, share = np.divmod(slowness / _SLOWNESS_STEP_S_KM, 1)
        mixtures = [self._crusts.get(name, USUAL) for name in block["station"].tolist()]
        distinct: dict[tuple[Mixture, int], int] = {}
        rows = [
            distinct.setdefault(key, len(distinct))
            for key in zip(mixtures, steps.astype(int).tolist(), strict=True)
        ]
        below, above = (
            np.array([self._mixed(mixture, step + up) for mixture, step in distinct]) for up in (0, 1)
        )
        table = (above - below)[rows]
        table *= share[:, None].astype(np.float32)
        table += below[rows]
        shallow, transfer = table[:, : self._count], table[:, self._count : -1]
        raised_s = block["elevation_m"] / 1000 * _lag_s_per_km(self._usual[-1], slowness)
        if block["frame_tilt"].any():
            shallow, slope = in_frame(shallow, block["frame_tilt"], block["frame_zero"])
            transfer = transfer * slope
        return Responses(shallow, transfer, table[:, -1].real + raised_s)

    def of_one(self, crust: Crust | None, slowness_s_km: float) -> NDArray[np.complex64]:
        """The three parts of `Responses`, end to end, near one slowness."""
        return self._at(crust, round(slowness_s_km / _SLOWNESS_STEP_S_KM))

    def _mix(self, mixture: Mixture, step: int) -> NDArray[np.complex64]:
        return np.sum([np.float32(share) * self._at(crust, step) for share, crust in mixture], axis=0)

    def _compute(self, crust: Crust | None, step: int) -> NDArray[np.complex64]:
        slowness = step * _SLOWNESS_STEP_S_KM
        if crust is None:
            shallow = predicted_ratio(self._profile, np.array([slowness]), self._count)[0]
            return np.concatenate([shallow, np.ones(self._count), [0]]).astype(np.complex64)
        ratio, transfer, delay_s = self._of_crust(crust.layers(tuple(self._usual[-1, 1:])), slowness)
        usual_ratio, usual_transfer, usual_delay_s = self._of_usual(slowness)
        transfer, delay_s = transfer / usual_transfer, delay_s - usual_delay_s
        # The upper mantle's own arrivals are weak, and all pass through the crust as conversions do.
        upper_mantle = self._at(None, step)[: self._count] - usual_ratio
        shallow = ratio + upper_mantle * transfer * np.exp(
            -2j * np.pi * FREQUENCY_HZ[: self._count] * delay_s
        )
        return np.concatenate([shallow, transfer, [delay_s]]).astype(np.complex64)

    def _of_crust(
        self, layers: NDArray[np.float64], slowness: float
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128], float]:
        """R/Z; the conversion at a small, deep step, brought to time zero; and its delay."""
        probed = np.vstack([layers, layers[-1] * [0, 1, 1.001, 1, 1]])
        probed[-2, 0], probed[-2:, 4] = _PROBE_KM - layers[:, 0].sum(), np.inf
        frequency_hz, delay_s = FREQUENCY_HZ[: self._count], probed[:, 0] @ _lag_s_per_km(probed.T, slowness)
        plain = ratio_of(np.vstack([probed[:-1], probed[-2]]), slowness, frequency_hz)
        added = (ratio_of(probed, slowness, frequency_hz) - plain) * np.exp(
            2j * np.pi * frequency_hz * delay_s
        )
        return plain, rfft(irfft(added, TRANSFORM_LENGTH) * _AROUND_CONVERSION)[: self._count], float(delay_s)


def ratio_of(
    layers: NDArray[np.float64],
    slowness_s_km: NDArray[np.float64] | float,
    frequency_hz: NDArray[np.floating],
    lossy: bool = True,
) -> NDArray[np.complex128]:
    """R/Z of rows of thickness, Vp, Vs, density and Qs."""
    thickness, vp, vs, density, qs = layers.T
    return spectral_ratio(thickness, vp, vs, density, slowness_s_km, frequency_hz, qs=qs if lossy else None)


def crustal_delay_s(crust: Crust, mantle: Medium, slowness_s_km: float) -> float:
    """What a crust adds to the delay of a deep conversion, over as much mantle."""
    layers = crust.layers(mantle)
    lags = _lag_s_per_km(layers.T, slowness_s_km)
    return float(layers[:, 0] @ (lags - lags[-1]))


def _lag_s_per_km(
    rows: NDArray[np.float64], slowness_s_km: NDArray[np.float64] | float
) -> NDArray[np.float64]:
    return np.sqrt(rows[2] ** -2 - slowness_s_km**2) - np.sqrt(rows[1] ** -2 - slowness_s_km**2)
