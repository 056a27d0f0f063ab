"""The inversion as a linear one, near its answer.

That tells at once what any change to the stack or the Earth would do, and so also which arrivals no model can explain.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mtzrf.earth.profile import interpolate
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import whitening
from mtzrf.models import Model
from mtzrf.receiver import BROADEST
from mtzrf.stacking.prediction import attenuated, band_operators

_LEAST_WIDTH_KM = 3.0  # at no width, a conversion does not change with width
_TINY_PCT = 0.1  # a change in Vs that moves no pulse far, and that single precision still holds
_AS_VS = np.array(
    [0.8, 1.0, 0.8]
)  # how Vp, Vs and density change together, which hardly matters to a conversion
_SIGNIFICANT_SD = 4.0  # among some 45 independent depths, noise reaches it once in 300 stacks
_LEAST_SIZE = 0.15  # of the stack's highest peak; in a clean stack, less may be the prediction's own error
_MOST_ARRIVALS = 3  # after which the linear model says little
_AROUND_KM = 80.0  # holds a few periods of any ringing, which dies away with delay
_EDGE = 4  # samples at each end of the window, which hold only half of a pulse


class Linearised:
    """Always under the default likelihood, whichever was sampled. Shifts are those of `model.quantities`."""

    def __init__(
        self,
        stack: xr.Dataset,
        forward: Forward,
        model: Model,
        centre: NDArray[np.float64],
        window: NDArray[np.bool_],
    ) -> None:
        self.model, self.centre, self.window = model, centre, window
        [self.operator] = band_operators(stack.isel(high_hz=[BROADEST]))
        widths = [name for name, quantity in model.quantities.items() if quantity.kind == "width"]
        self._is_width = np.isin(list(model.quantities), widths)
        self._width_km = np.maximum([model.describe(centre)[name] for name in widths], _LEAST_WIDTH_KM)
        wide_enough = np.clip(np.maximum(centre, _LEAST_WIDTH_KM), *model.bounds.T)
        x = np.where(np.isin(model.names, widths), wide_enough, centre)
        points, slopes = model.stencil(x)
        self.rows = rows = whitening(stack, window)
        """Whiten the fitted depths by the stack's own noise."""
        predictions = np.array([forward(model.knots(point))[BROADEST, window] for point in points]) @ rows.T
        residual = rows @ stack["amplitude"].values[BROADEST, window] - predictions[0]
        self.noise_scale = max(float(np.sqrt(np.mean(residual**2))), 1.0)
        data = slopes(predictions / self.noise_scale)
        strains = np.array([model.strain(point) for point in points])
        held = slopes(strains)
        self._slopes, self._misfits = (data, held), (residual / self.noise_scale, strains[0])
        gain = np.linalg.solve(data @ data.T + held @ held.T, data)
        self.unfitted = np.eye(len(rows)) - data.T @ gain
        """Leaves, of whitened numbers, what the model cannot take up."""
        self.residual = self.unfitted @ residual
        self.misfit = float(residual @ self.residual)
        """The least sum of squares, with what the prior adds to it."""
        self._knots, self._engine = model.knots(centre), forward.engine
        self._matrix = rows @ forward.matrix[BROADEST, window]
        described = model.describe(points)
        self._to_quantities = slopes(np.transpose([described[name] for name in model.quantities])).T
        self._gain = self._to_quantities @ gain

    @property
    def noise_sd(self) -> NDArray[np.float64]:
        """How far the stack's noise moves each quantity."""
        return np.linalg.norm(self._gain, axis=1)

    def of_change(self, depth_km: NDArray[np.float64], vs_pct: NDArray[np.float64]) -> NDArray[np.float64]:
        """What a change in Vs adds to the whitened stack, to first order. It is linear between the depths."""
        nodes_km = self._knots[:, 0]
        inserted = np.transpose([interpolate(nodes_km, column, depth_km) for column in self._knots.T])
        knots = np.insert(self._knots, nodes_km.searchsorted(depth_km, "right"), inserted, axis=0)
        changed = knots.copy()
        changed[:, 1:] *= 1 + np.outer(np.interp(knots[:, 0], depth_km, vs_pct) * _TINY_PCT / 100, _AS_VS)
        return self._matrix @ (self._engine(changed) - self._engine(knots)) / _TINY_PCT

    def of_step(self, middle_km: float, width_km: float) -> NDArray[np.float64]:
        """The same for a ramp of 1%, which the gradient below it takes back."""
        top_km, bottom_km = self._knots[[0, -1], 0] + [0.1, -0.1]
        depth_km = np.clip([middle_km - width_km / 2, middle_km + width_km / 2], top_km, bottom_km - 1)
        return self.of_change(np.append(depth_km, bottom_km), np.array([0.0, 1.0, 0.0]))

    def spike_spectrum(self, stack: xr.Dataset) -> NDArray[np.complex128]:
        """The spectrum [fitted depth, frequency] of a sharp step's pulse, without its delay or its size."""
        delay_s = stack["delay_s"].values[self.window, None]
        passed = np.abs(self.operator[self.window]).sum(axis=1)
        return passed * attenuated(stack["frequency_hz"].values, delay_s, self.model.reference)

    def linear_shift(self, change: NDArray[np.float64]) -> NDArray[np.float64]:
        """How each quantity moves, to first order, if this is added to the broadest band."""
        return self._gain @ (self.rows @ change[self.window]) / self.noise_scale

    def shift(self, change: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same, but linear in the square of each width, as a conversion is."""
        return self._with_squared_widths(self.linear_shift(change))

    def spread_beyond_noise(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the root sum of squares of these changes' shifts has over `noise_sd`, in quadrature."""
        variance = sum(self.linear_shift(change) ** 2 for change in changes)
        return self._with_squared_widths(np.sqrt(np.maximum(variance - self.noise_sd**2, 0)))

    def spread_of_bends(self, vs_pct: float, step_km: float) -> NDArray[np.float64]:
        """The RMS shift if Vs departs from the model by so much, independently at depths a step apart."""
        nodes_km = sliding_window_view(np.arange(self._knots[0, 0] + 0.1, self._knots[-1, 0], step_km), 3)
        bends = np.array([self.of_change(around_km, np.array([0, vs_pct, 0])) for around_km in nodes_km])
        return self._with_squared_widths(np.linalg.norm(bends @ self._gain.T, axis=0) / self.noise_scale)

    def shift_of_prior(self, tighter: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each quantity may move if each of the model's strains counts so many times more.

        The variance that this adds counts beside the shift of the mean, since a looser prior also opens modes
        that the linear inversion does not see.
        """
        (data, held), (residual, strain), slopes = self._slopes, self._misfits, self._to_quantities
        moments = []
        for weighted in (held, held * tighter**2):
            gain = slopes @ np.linalg.inv(data @ data.T + weighted @ held.T)
            moments.append([gain @ (data @ residual - weighted @ strain), (gain * slopes).sum(axis=1)])
        shift, added = np.subtract(moments[1], moments[0])
        return self._with_squared_widths(np.copysign(np.sqrt(shift**2 + np.maximum(added, 0)), shift))

    def _with_squared_widths(self, shift: NDArray[np.float64]) -> NDArray[np.float64]:
        width_km, own = self._width_km, self._is_width
        shift[own] = np.sqrt(np.maximum(width_km**2 + 2 * width_km * shift[own], 0)) - width_km
        return shift


def unexplained_rms(stack: xr.Dataset, linear: Linearised, depth_km: float) -> float:
    """The RMS, as R/Z, of what neither the model nor the noise accounts for around a depth."""
    window = linear.window
    fitted = np.linalg.pinv(linear.rows)
    left, noise = fitted @ linear.residual, (fitted**2).sum(axis=1)
    # Where other phases are masked the noise is huge, and hides nothing elsewhere.
    weight = np.exp(-0.5 * ((stack["depth_km"].values[window] - depth_km) / _AROUND_KM) ** 2)
    weight *= stack["unmasked_share"].values[window] ** 2
    # The fit has taken up some of the ringing, and as much of the noise.
    kept = np.trace(linear.unfitted) / len(linear.unfitted)
    return float(np.sqrt(max(np.average(left**2 / kept - noise, weights=weight), 0)))


def unexplained_arrivals(stack: xr.Dataset, linear: Linearised) -> pd.DataFrame:
    """Depth, amplitude and significance of what the model leaves, by matching the pulse of a sharp step to it."""
    window, frequency_hz = linear.window, stack["frequency_hz"].values
    depth_km, delay_s = stack["depth_km"].values[window], stack["delay_s"].values[window]
    waves = np.exp(2j * np.pi * np.outer(delay_s, frequency_hz))
    pulses = (linear.spike_spectrum(stack) * waves.conj() @ waves.T).real[_EDGE:-_EDGE]
    whitened = (pulses / pulses.max(axis=1, keepdims=True)) @ linear.rows.T
    unfitted, residual = linear.unfitted.copy(), linear.residual.copy()
    least = _LEAST_SIZE * stack["amplitude"].values[BROADEST, window].max()

    found = []
    for _ in range(_MOST_ARRIVALS):
        power = np.maximum(
            np.einsum("zi,ij,zj->z", whitened, unfitted, whitened), 1e-6 * (whitened**2).sum(axis=1)
        )
        best = np.argmax(np.abs(whitened @ residual) / np.sqrt(power))
        amplitude, direction = whitened[best] @ residual / power[best], unfitted @ whitened[best]
        residual -= amplitude * direction
        unfitted -= np.outer(direction, direction) / power[best]
        found.append(
            (depth_km[_EDGE + best], amplitude, abs(amplitude) * np.sqrt(power[best]), residual @ residual)
        )
    table = pd.DataFrame(found, columns=["depth_km", "amplitude", "significance_sd", "left"])
    # The noise is what remains once the clear ones are out, since they would otherwise hide each other.
    clear = max(int(np.sum(np.cumprod(table["significance_sd"] > _SIGNIFICANT_SD))), 1)
    table["significance_sd"] /= max(
        np.sqrt(table.pop("left")[clear - 1] / (np.trace(linear.unfitted) - clear)), 1
    )
    return table[(table["significance_sd"] > _SIGNIFICANT_SD) & (table["amplitude"].abs() > least)]
