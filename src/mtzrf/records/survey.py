"""Choose between readings of an instrument's gains, by which of them gives its P waves a size that rock can give."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.records.batch import Instrument, Verdicts, calibration_of
from mtzrf.records.calibration import REMOVED, STRAY, is_too_faint_for_counts
from mtzrf.records.directions import ROTATED, unit_vectors
from mtzrf.records.gather import Record, read_instrument
from mtzrf.records.levels import LONG_PERIOD_HZ, measure
from mtzrf.records.notices import some
from mtzrf.records.orient import to_zrt
from mtzrf.records.scanning import piece_reader
from mtzrf.records.window import TIME_S, UnusableRecord

Floats = NDArray[np.float64]

MOST_RECORDS = 12  # of an instrument: more would not shrink the error, which is then the site's
_FEWEST_RECORDS = 3  # that must show no doubt, for the rest to go unread
_SURE = 0.8  # the least probability of a reading that is used
_LEAST_POWER = 9.0  # over the noise, which would otherwise lower direct P by more than a tenth

# Natural logarithms of direct P at long periods, of one horizontal's noise over the other's, and of their noise over
# the vertical's: what is usual, and the scatter between sites and between records. They are rounded from 151 stations
# in southern Africa, Illinois and Tibet.
_USUAL = np.array([-0.04, 0.0, -0.2])
_BETWEEN_SITES, _BETWEEN_RECORDS = np.array([0.08, 0.15, 0.35]), np.array([0.2, 0.25, 0.25])
# A region shifts the first and the last at all its sites. Its direct P may be far smaller than usual, in a basin, but
# little larger: no crust is as fast as the mantle.
_REGIONAL = np.array(
    [(p, 0.0, noise) for p in np.linspace(-1.0, 0.3, 44) for noise in np.linspace(-1, 1, 11)]
)
_REGIONAL_SCATTER = np.where(_REGIONAL < 0, [0.22, 1, 0.3], [0.06, 1, 0.4])
_REGIONAL_LOG_PRIOR = -0.5 * ((_REGIONAL / _REGIONAL_SCATTER) ** 2).sum(axis=1)


class Doubt(NamedTuple):
    """An instrument whose gains can be read in several ways."""

    station: str
    key: object  # its `calibration_of`
    sources: tuple[str, ...]
    odds_of_ground: float
    log_likelihood: Floats  # by reading, and by row of `_REGIONAL`


def weigh(task: tuple[str, list[Instrument]]) -> list[Doubt]:
    """Try each reading on some records of a station, if there are several."""
    station, instruments = task
    read = piece_reader()
    tried: dict[tuple[object, tuple[str, ...]], list[tuple[float, Floats]]] = defaultdict(list)
    undoubted = 0
    for instrument in instruments:
        with suppress(UnusableRecord):  # it is left out with its reason when it is cut
            record = read_instrument(instrument, read)
            if len(record.readings) == 1:
                if (undoubted := undoubted + 1) >= _FEWEST_RECORDS and not tried:
                    break
                continue
            zrt = np.zeros((len(record.readings), 3, len(TIME_S)))
            for motion, reading in zip(zrt, record.readings, strict=True):
                samples = record.samples.copy()
                to_zrt(samples, instrument.components, record.directions, reading)
                motion[:, record.valid] = samples
            ray = instrument.components[0].ray
            axes = unit_vectors(record.directions.axes, ray.back_azimuth_deg + 180)[
                record.directions.horizontals
            ]
            sources = tuple(reading.source for reading in record.readings)
            tried[calibration_of(instrument), sources].append(
                (_odds_of_ground(instrument, record), _sizes(zrt, record.valid, axes, ray.slowness_s_km))
            )
    doubts = []
    for about, trials in tried.items():
        odds, sizes = zip(*trials, strict=True)
        doubts.append(Doubt(station, *about, median_low(odds), _log_likelihood(np.array(sizes))))
    return doubts


def settle(doubts: Iterable[Doubt]) -> tuple[Verdicts, list[str]]:
    """The readings to use, and warnings. A network's files were mostly made in one way, so they are judged together."""
    groups: dict[object, list[Doubt]] = defaultdict(list)
    for doubt in doubts:
        is_shared = len(doubt.sources) == 2 and REMOVED in doubt.sources
        network = doubt.station.partition(".")[0]
        groups[network, doubt.sources, doubt.odds_of_ground, is_shared or doubt.key].append(doubt)
    verdicts: Verdicts = defaultdict(dict)
    chosen: dict[str, set[str]] = defaultdict(set)
    for group in groups.values():
        for doubt, probability in zip(group, _probabilities(group), strict=True):
            if probability.max() >= _SURE:
                source = verdicts[doubt.key][doubt.sources] = doubt.sources[probability.argmax()]
                chosen[_in_words(source, doubt.sources)].add(doubt.station)
    return dict(verdicts), [f"{some(sorted(stations))}: {words}" for words, stations in chosen.items()]


def _odds_of_ground(instrument: Instrument, record: Record) -> float:
    """For samples that are neither whole nor tiny. These are judgements, which clear P waves overrule."""
    vertical = instrument.components[0]
    if is_too_faint_for_counts(record.samples[0], vertical.sensor.response):
        return 99.0
    if vertical.sensor.corrected:
        return 9.0
    if record.readings[-1].source == STRAY:  # against counts with one gain, too
        return 1.0
    # SAC's own unit of ground motion is the nanometre, which is about a count. Other programs' is the metre.
    is_rotated = any(component.code[-1] in ROTATED for component in instrument.components)
    return 1.0 if vertical.pieces[0].sensor and not is_rotated else 0.15


def _sizes(zrt: Floats, valid: slice, axes: Floats, slowness_s_km: float) -> Floats:
    """By reading, the three logarithms of `_USUAL`."""
    slow = measure(zrt, [valid] * len(zrt), LONG_PERIOD_HZ)
    is_clear = slow.direct[:, 0, 0] > _LEAST_POWER * slow.noise[:, 0, 0]
    noise, _ = measure(zrt, [valid] * len(zrt)).along(np.broadcast_to(axes, (len(zrt), 2, 3)))
    with np.errstate(divide="ignore", invalid="ignore"):
        direct, (first, second) = np.log(slow.direct_p(slowness_s_km)), np.log(noise.T)
        sizes = np.column_stack([np.where(is_clear, direct, np.nan), first - second, (first + second) / 2])
    return np.where(np.isfinite(sizes).all(axis=0), sizes, np.nan)


def _log_likelihood(sizes: Floats) -> Floats:
    """From sizes by record, reading and kind. Errors follow Student's t with four degrees of freedom."""
    known = np.ma.masked_invalid(sizes)
    scatter = np.sqrt(_BETWEEN_SITES**2 + _BETWEEN_RECORDS**2 / np.maximum(known.count(axis=0), 1))
    misfit = (np.ma.median(known, axis=0).filled(np.nan) - _USUAL - _REGIONAL[:, None]) / scatter
    return -2.5 * np.nansum(np.log1p(misfit**2 / 4), axis=2).T


def _probabilities(group: Sequence[Doubt]) -> Iterator[Floats]:
    """Of each instrument's readings, if 99 in 100 instruments share that of their group."""
    count = len(group[0].sources)
    prior = np.array([group[0].odds_of_ground if source == REMOVED else 1.0 for source in group[0].sources])
    follows = np.where(np.eye(count, dtype=bool), 0.99, 0.01 / (count - 1))
    # By instrument, the group's reading, its own reading, and the region's shifts.
    own = np.array([doubt.log_likelihood for doubt in group])
    joint = follows[:, :, None] * np.exp(own - own.max(axis=(1, 2), keepdims=True))[:, None]
    each = joint.sum(axis=2) + np.finfo(float).tiny
    shared = np.log(each).sum(axis=0) + np.log(prior)[:, None] + _REGIONAL_LOG_PRIOR
    weight = np.exp(shared - shared.max())
    yield from np.einsum("gr,igor->io", weight / weight.sum(), joint / each[:, :, None])


def _in_words(source: str, sources: tuple[str, ...]) -> str:
    others = [other for other in sources if other not in (source, REMOVED)]
    if STRAY in sources:
        return f"the P waves are {'for' if source == STRAY else 'against'} {STRAY}, and are followed"
    if source == REMOVED:
        return 'the samples seem to be ground motion, so no gains are applied; if not, set units to "counts"'
    if others:
        return f"the gains of {' and '.join(others)} do not fit the P waves, so those of {source} are used"
    return 'the samples seem to be counts, though not whole, so their gains are applied; if not, set units to "ground"'
