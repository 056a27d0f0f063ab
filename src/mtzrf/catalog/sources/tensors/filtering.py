"""The one band-pass that records and Green's functions share, and how to tell that it has been applied."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import fft

from mtzrf.catalog.planes import Floats
from mtzrf.catalog.sources.tensors.plan import Band, Plan, Unusable, is_like, usual_band
from mtzrf.formats.pieces import Run

_CORNERS = 3
_RINGING_PERIODS = 5
_AMPLE = 1.8
_EDGE = 0.05  # of the greatest power
_GRID_HZ = np.geomspace(1e-3, 30, 300)


def gain(frequency_hz: Floats, band_hz: Band) -> Floats:
    """Of a Butterworth filter of three corners, run forward and back."""
    low, high = band_hz
    beyond = (frequency_hz**2 - low * high) ** (2 * _CORNERS)
    within = (frequency_hz * (high - low)) ** (2 * _CORNERS)
    return within / (within + beyond)


def band_pass(samples: Floats, interval_s: float, band_hz: Band, *, integrate: bool = False) -> Floats:
    """Along the last axis. Each end is held, since displacement near a source does not return to zero."""
    count, pad = samples.shape[-1], math.ceil(_RINGING_PERIODS / band_hz[0] / interval_s)
    size = fft.next_fast_len(count + 2 * pad, real=True)
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(pad, size - count - pad)], "edge")
    frequency_hz = fft.rfftfreq(size, interval_s)
    spectrum = fft.rfft(padded) * gain(frequency_hz, band_hz)
    if integrate:
        spectrum[..., 1:] /= 2j * np.pi * frequency_hz[1:]
    return fft.irfft(spectrum, size)[..., pad : pad + count]


def matched_band(
    plan: Plan, prepared: list[Run], greens_hz: Band | None, supplied: bool
) -> tuple[Plan, tuple[str, ...]]:
    """The plan, with what is filtered already and its band; and any warnings."""
    told, (low, high) = plan.settings.already_filtered, plan.band_hz

    def is_filtered(name: str, shown_hz: Band | None) -> bool:
        if told != "auto":
            return told in (name, "both")
        # A much wider filter, such as goes with removing a response, leaves the band as it was.
        return shown_hz is not None and not (shown_hz[0] < low / _AMPLE and shown_hz[1] > high * _AMPLE)

    records_hz = passed_band(prepared)
    plan = plan._replace(
        records_filtered=bool(prepared) and is_filtered("records", records_hz),
        greens_filtered=supplied and is_filtered("greens", greens_hz),
    )
    # The spectra of Green's functions hold no noise, and so are the better guide.
    sides = [("Green's functions", greens_hz)] * plan.greens_filtered
    sides += [("prepared records", records_hz)] * plan.records_filtered
    notes = []
    if sides and plan.settings.band_hz is None:
        side, shown_hz = sides[0]
        if shown_hz and not is_like(shown_hz, plan.band_hz):
            if len(sides) == 1 and not usual_band(shown_hz):
                raise Unusable(
                    f"the {side} are filtered already, to about {_told(shown_hz)}",
                    remedy="give that filter's corners as --band, or set already_filtered",
                )
            plan = plan._replace(band_hz=usual_band(shown_hz) or shown_hz)
        if len(sides) == 1:
            notes.append(
                f"The {side} are filtered already, and their band is taken to be {_told(plan.band_hz)}; "
                "give --band if it was another"
            )
    notes += [
        f"The {side} look filtered to about {_told(shown_hz)}, and the band is {_told(plan.band_hz)}; "
        "the tensor is wrong unless records and Green's functions pass the same filter"
        for side, shown_hz in sides
        if shown_hz and not is_like(shown_hz, plan.band_hz)
    ]
    return plan, tuple(notes)


def _told(band_hz: Band) -> str:
    return "{:g}-{:g} Hz".format(*band_hz)


def passed_band(runs: Iterable[Run]) -> Band | None:
    """Roughly the band that these have been filtered to, or None if their spectrum has no such edges."""
    spectra = [_power(run) for run in runs if len(run.samples) > 20 and np.ptp(run.samples) > 0]
    if not spectra:
        return None
    power = np.mean(spectra, axis=0)
    power /= np.nanmax(power)
    low, high = _GRID_HZ[power > 0.25][[0, -1]]
    # The Earth and the source make no edges so steep. Past the reach of the sampling the power is NaN.
    below, above = np.interp([low / 3, 3 * high], _GRID_HZ, power)
    if not (below < 0.03 and above < 1e-3):
        return None
    # Down the flanks the ground's own spectrum matters least. From there, `gain` is solved for its corners.
    low, high = _GRID_HZ[power > _EDGE][[0, -1]]
    width = (high - low) / (_EDGE**-0.5 - 1) ** (0.5 / _CORNERS)
    low = math.sqrt(width**2 / 4 + low * high) - width / 2
    return float(f"{low:.2g}"), float(f"{low + width:.2g}")


def _power(run: Run) -> Floats:
    count = len(run.samples)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(np.linspace(-1, 1, count))) / 0.1, 1)) ** 2
    power = np.abs(fft.rfft(run.samples * taper, 4 * count)) ** 2
    frequency_hz = fft.rfftfreq(4 * count, 1 / run.rate_hz)
    reach = frequency_hz <= 0.4 * run.rate_hz
    return np.interp(_GRID_HZ, frequency_hz[reach], power[reach] / power.max(), right=np.nan)
