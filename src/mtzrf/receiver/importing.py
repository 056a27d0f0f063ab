"""Other packages' receiver functions, put in the form of our own.

Their scale and their averaging kernel are found as nearly as they can be known. Every kernel here is in the units of
its trace: a spike of one in R/Z appears as the kernel's pulse.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from mtzrf.earth import reference_profile
from mtzrf.receiver.deconvolution import MASK_LAG_S, Deconvolved
from mtzrf.receiver.frames import direct_ratio, to_radial
from mtzrf.receiver.methods import CAVEATS
from mtzrf.receiver.spectra import FREQUENCY_HZ, LAG_S, TRANSFORM_LENGTH, band_pass, to_lags, to_spectrum
from mtzrf.records import KEPT_LAG_S, SAMPLE_INTERVAL_S, Imported, ReadyMade, UnusableRecord, read_ready_made

Floats = NDArray[np.float64]

_LEAST_DIRECT_P = 2.5  # times the RMS of the lags that hold the transition zone
_AFTER_660_S = 5.0  # room for a 660 that is 30 km deep, and for its pulse
_STEP_KM = 2.0  # of the tables of delays
# The band in which pulses are compared, like the stack's broadest.
_BAND = band_pass(0.03, 0.5)
_NEAR_P = (LAG_S >= -1) & (LAG_S <= 2)  # sediment delays the peak
_FAINT = 0.02  # of a spectrum's peak: where its low-pass is measured, still clear of rounding
_MOHO_PER_SLOWNESS = 2.0  # Ps from a continental Moho is about 0.12 at 0.06 s/km
_ON_SEDIMENT = 0.6, 2.5  # the largest early arrival over ak135's direct P; the Moho's on Q is under 0.4
_LEAST_TURN = math.radians(20)  # beyond most noise; a smaller one costs under 6%
_ZERO = int(np.argmin(np.abs(LAG_S)))


class Converted(NamedTuple):
    """One record, and what else its row needs."""

    deconvolved: Deconvolved
    signal_to_noise: float
    caveat: str
    frame: tuple[float, float]
    """Its tilt and zero."""
    start_s: float
    end_s: float
    """The last lag that is to be believed."""


def convert(entry: Imported) -> Converted:
    """One receiver function as R/Z."""
    if entry.fault:
        raise UnusableRecord(*entry.fault)
    function, slowness_s_km = entry.radial, entry.ray.slowness_s_km
    delay_s = _plane_delay_s(slowness_s_km)
    corrected_s = _plane_delay_s(function.slowness_s_km or 0.0) if function.moveout else delay_s

    def trace_of(part: ReadyMade) -> tuple[Floats, float]:
        trace, last_s = read_ready_made(part, LAG_S)
        if function.moveout:
            trace = _interpolate(trace, _stretch(LAG_S, delay_s, corrected_s))
        return trace, float(_stretch(np.array(last_s), corrected_s, delay_s))

    radial, last_s = trace_of(function)
    end_s = function.piece.end_s - function.piece.start_s - function.lead_s
    end_s = float(_stretch(np.array(end_s), corrected_s, delay_s))
    needed_s = delay_s[round(660 / _STEP_KM)] + _AFTER_660_S
    # An iterative deconvolution may search fewer lags than it writes.
    if end_s < needed_s or last_s < needed_s - 2 * _AFTER_660_S:
        raise UnusableRecord("too short", f"it ends at {last_s:+.0f} s, and the 660 needs {needed_s:+.0f} s")
    end_s = min(end_s, last_s + 4)
    mask = np.clip((end_s - 1 - MASK_LAG_S) / 2, 0, 1)
    window = np.interp(LAG_S, MASK_LAG_S, mask) * np.clip(LAG_S + max(function.lead_s, 3), 0, 1)
    radial *= entry.sign * window
    transverse = np.zeros_like(radial)
    # At another scale than the radial's, a transverse would make its sensor look turned.
    if entry.transverse and not (entry.transverse.is_rescaled or function.is_rescaled):
        # A radial is reversed by a vertical that is upside down, which reverses the transverse too.
        transverse = trace_of(entry.transverse)[0] * window * (entry.sign if function.component == "R" else 1)

    motion = radial
    if function.component == "R":
        _require_direct_p(radial, end_s)
        motion = _along_direct_p(radial, transverse)
    if entry.source:
        kernel = _from_source(trace_of(entry.source)[0] * window, entry.source.lead_s)
        _require_radial(kernel, function, motion, slowness_s_km)
        kernel = _scaled(kernel, function, motion, slowness_s_km)
    else:
        kernel = _without_source(function, motion, slowness_s_km)
    if not _height(kernel) > 0:
        raise UnusableRecord("dead channel", "nothing in the band of the stack")

    spectra = to_spectrum(np.array([radial, transverse]))
    tilt, zero = function.frame
    if function.component != "R":
        frame = to_radial(function.component, slowness_s_km, function.incidence_deg)
        tilt, zero = frame.tilt, direct_ratio(slowness_s_km)
        spectra = np.array(
            [frame.direct * kernel + frame.gain * spectra[0], frame.transverse_gain * spectra[1]]
        )
    # Above this edge the resampling is not flat, so the kernel would not be known.
    edge_hz = min(1.5, 0.4 * function.piece.rate_hz)
    passed = np.sin(np.pi / 2 * np.clip(4 * (1 - FREQUENCY_HZ / edge_hz), 0, 1)) ** 2
    passed /= (kernel * passed).max()
    radial, transverse = to_lags(spectra * passed)
    ratio = _require_direct_p(radial, end_s)
    if function.kept:
        mask *= np.interp(MASK_LAG_S, (0, *KEPT_LAG_S), (1, *function.kept))
    deconvolved = Deconvolved(
        *(part.astype(np.float32) for part in (radial, transverse, kernel * passed, mask))
    )
    span_s = -function.lead_s, min(end_s, function.fades_s)
    return Converted(deconvolved, ratio, _caveat(entry), (tilt, zero), *span_s)


def _require_direct_p(radial: Floats, end_s: float) -> float:
    """The direct P over the RMS of the later lags."""
    trace = _in_band(radial)
    direct = trace[_NEAR_P].max()
    if direct <= -trace[np.abs(LAG_S) <= 0.5].min():
        raise UnusableRecord("no direct P", "the receiver function is negative at the onset")
    later = trace[(LAG_S >= 25) & (min(end_s, 90) >= LAG_S)]
    ratio = float(direct / max(np.sqrt(np.mean(later**2)), 1e-6 * abs(direct), 1e-300))
    if ratio < _LEAST_DIRECT_P:
        raise UnusableRecord("no direct P", f"only {ratio:.1f} times the RMS of the later lags")
    return ratio


def _require_radial(kernel: Floats, function: ReadyMade, trace: Floats, slowness_s_km: float) -> None:
    """Thick sediment puts the direct P's energy into later arrivals. Q and T just lack it."""
    if function.lacks_direct_p:
        size = _in_band(trace)[(LAG_S >= -1) & (LAG_S <= 6)].max() / direct_ratio(slowness_s_km)
        if function.is_rescaled or not _ON_SEDIMENT[0] < size / _height(kernel) < _ON_SEDIMENT[1]:
            raise UnusableRecord(
                "no direct P", "it is labelled as a radial, but its station's look like Q or T"
            )


def _along_direct_p(radial: Floats, transverse: Floats) -> Floats:
    """The trace that gives the scale. A turned sensor is corrected only later, and must not have been scaled up."""
    peak = np.flatnonzero(_NEAR_P)[_in_band(radial)[_NEAR_P].argmax()]
    turn = math.atan2(_in_band(transverse)[peak], _in_band(radial)[peak])
    return radial * math.cos(turn) + transverse * math.sin(turn) if abs(turn) > _LEAST_TURN else radial


def _caveat(entry: Imported) -> str:
    package = entry.radial.package
    if entry.radial.is_iterative:
        return CAVEATS["iterative"]
    if entry.source:
        return f"Receiver functions from {package} may have lost part of each conversion."
    return f"Receiver functions from {package} do not give their true scale and blur, so both are estimated."


def _plane_delay_s(slowness_s_km: float) -> Floats:
    """Ps delays in a flat iasp91, at every step in depth: what the rf package's moveout uses."""
    vertical = np.sqrt(_squared_slownesses() - slowness_s_km**2)
    return np.append(0, np.cumsum(vertical[0] - vertical[1]) * _STEP_KM)


@cache
def _squared_slownesses() -> Floats:
    profile, depth_km = reference_profile("iasp91"), np.arange(_STEP_KM / 2, 900, _STEP_KM)
    return (
        np.array([np.interp(depth_km, profile.depth_km, v) for v in (profile.vs_km_s, profile.vp_km_s)]) ** -2
    )


def _stretch(lag_s: NDArray[np.floating], from_s: Floats, to_s: Floats) -> Floats:
    """Lags moved from one table of delays to another. Before and after the tables they are only shifted."""
    return lag_s + np.interp(lag_s, from_s, to_s - from_s)


def _interpolate(trace: Floats, lag_s: Floats) -> Floats:
    """A trace between its samples, by way of a spectrum padded to eight times the rate."""
    fine = 8 * np.fft.irfft(np.fft.rfft(trace, 1024), 8 * 1024)
    return np.interp(lag_s, LAG_S[0] + np.arange(len(fine)) * (LAG_S[1] - LAG_S[0]) / 8, fine)


def _in_band(trace: Floats) -> Floats:
    return to_lags(to_spectrum(trace) * _BAND)


def _height(kernel: Floats) -> float:
    """The height that a spike of one has after this kernel, in the band."""
    return float(2 / TRANSFORM_LENGTH * kernel @ _BAND)


def _from_source(source: Floats, lead_s: float) -> Floats:
    """The vertical, deconvolved by itself, is the kernel's pulse."""
    if abs(LAG_S[np.abs(source).argmax()]) > 0.5 or source[_ZERO] <= 0:
        raise UnusableRecord("not deconvolved", "its vertical is not a pulse at the onset")
    # Its late side lobes matter: they are the direct P's too, which the stack takes off the conversions.
    half, near = source[_ZERO:].copy(), round(min(lead_s / 2, 3) / SAMPLE_INTERVAL_S)
    half[:near] = (half[:near] + source[_ZERO : _ZERO - near : -1]) / 2
    return _even(half)


def _without_source(function: ReadyMade, trace: Floats, slowness_s_km: float) -> Floats:
    """From the header's Gaussian where the trace bears it out, and otherwise from the direct P."""
    width = function.gaussian or _gaussian_of(trace, function.piece.rate_hz)
    gaussian = np.exp(-((np.pi * FREQUENCY_HZ / width) ** 2))
    stated = gaussian / SAMPLE_INTERVAL_S * (function.area or np.sqrt(np.pi) / width)
    if function.component != "R":
        return _scaled(stated, function, trace, slowness_s_km)

    _require_radial(stated, function, trace, slowness_s_km)
    # Iterative deconvolution leaves nothing before P, but for PyGLImER's. Any other kind loses the frequencies
    # that the source lacks, and shows it in the rise of the direct P, which no conversion has yet disturbed.
    before = np.abs(trace[(-3 / width - 0.5 > LAG_S) & (1 - function.lead_s < LAG_S)])
    is_silent = before.max(initial=0) < 0.005 * np.abs(trace[_NEAR_P]).max()
    if function.gaussian and (is_silent or function.package == "PyGLImER"):
        return _scaled(stated, function, trace, slowness_s_km)
    fade = np.clip(3 * (1 + LAG_S / np.clip(function.lead_s, 1, 8)), 0, 1)
    rise = _even((trace * np.sin(np.pi / 2 * fade) ** 2)[_ZERO::-1]) / direct_ratio(slowness_s_km)
    if function.lead_s >= 3 and _height(rise) * direct_ratio(slowness_s_km) > 0.5 * _direct(trace):
        return np.maximum(rise, 0)
    return gaussian * _direct(trace) / (direct_ratio(slowness_s_km) * _height(gaussian))


def _scaled(kernel: Floats, function: ReadyMade, trace: Floats, slowness_s_km: float) -> Floats:
    """The kernel at the scale that the trace shows, if the crust under the station cannot explain that scale.

    The measure is the direct P or, in a frame that has none, the crust's largest arrival.
    """
    if function.lacks_direct_p:
        return kernel
    if function.component == "R":
        size, least, most = _direct(trace) / direct_ratio(slowness_s_km), 1 / 3, 3
    else:
        crust = np.abs(_in_band(trace)[(LAG_S >= -1) & (LAG_S <= 10)]).max()
        size, least, most = crust / (_MOHO_PER_SLOWNESS * slowness_s_km), 1 / 8, 8
    ratio = size / _height(kernel)
    return kernel if least < ratio < most and not function.is_rescaled else kernel * ratio


def _direct(radial: Floats) -> float:
    return float(_in_band(radial)[_NEAR_P].max())


def _gaussian_of(trace: Floats, rate_hz: float) -> float:
    """The Gaussian that fades where the trace's spectrum does. R/Z and its noise are roughly white."""
    power = uniform_filter1d(np.abs(to_spectrum(trace)) ** 2, 21, mode="mirror")
    kept = np.flatnonzero(min(1.5, 0.4 * rate_hz) >= FREQUENCY_HZ)
    last = kept[power[kept] >= _FAINT**2 * power[kept].max()][-1]
    fall = np.log(power[kept].max() / max(power[last], 1e-300)) / 2
    return float(np.pi * max(FREQUENCY_HZ[last], 0.05) / np.sqrt(max(fall, 0.1)))


def _even(half: Floats) -> Floats:
    """The spectrum of a symmetric pulse, from the half that starts at its centre."""
    return 2 * np.fft.rfft(half, TRANSFORM_LENGTH).real - half[0]
