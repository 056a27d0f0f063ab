"""Receiver functions in depth, a block at a time, so that any number of them can be streamed.

What lies above the transition zone is predicted record by record and taken off, so its multiples and side lobes
count as neither noise nor grounds for an outlier.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.crust import FITTED_FREQUENCIES, CrustalResponse, StationCrust, assign_crusts, read_crusts
from mtzrf.earth import Profile, converted_rays
from mtzrf.earth.tomography import read_tomography
from mtzrf.errors import InputError
from mtzrf.migration.moveout import DEPTH_KM, DepthTraces, Moveout, toward_660
from mtzrf.migration.paths import Correction, piercing_point, unmasked
from mtzrf.migration.settings import StackSettings
from mtzrf.migration.splitting import Splitting, Splittings, find_splitting
from mtzrf.receiver import BROADEST, TRANSFORM_LENGTH, band_filters
from mtzrf.receiver.blocks import DESCRIPTION, Block, Blocks, Pieces, mask_at
from mtzrf.receiver.splitting import StationSplitting, from_table, sv_over_sh, unsplit, without_leak

BOTTOM_KM = 900.0  # of every profile: well under the deepest of `DEPTH_KM`
TOO_FEW = "A stack needs two or more usable receiver functions, not {}: add records."

_SAMPLED_RAYS = np.isin(DEPTH_KM, [350, 450, 550, 650])  # span the slownesses of the conversions


class TooFewRecordsError(InputError):
    """There is nothing to stack."""


class MigratedBlock(NamedTuple):
    """A block of records with their rays. Arrays go by record, and then by depth, frequency or band."""

    block: Block
    """Its radial and transverse are corrected for any splitting."""
    reference: Profile
    moveout: Moveout
    delay_s: NDArray[np.float64]
    """In the reference profile, as is the slowness of each converted ray."""
    slowness_s_km: NDArray[np.float64]
    correction_s: NDArray[np.float64]
    """What the tomography adds, and the share of the rays that it covers."""
    covered: NDArray[np.float64]
    crustal_delay_s: NDArray[np.float64]
    """What the station's crust and elevation add at every depth."""
    mask: NDArray[np.float64]
    """How much of a conversion the record holds."""
    unmasked: NDArray[np.float64]
    """How far it is clear of other phases."""
    deep: NDArray[np.complex64]
    """The radial's spectrum, less the prediction of its `shallow` part."""
    shallow: NDArray[np.complex64]
    pulse: NDArray[np.complex64]
    """What the crust and the deconvolution make of a deep conversion."""
    unsplit_filter: NDArray[np.float32] | float
    """The part of that which the correction for splitting leaves."""
    gain: NDArray[np.float64]
    """The height, in each band, of that pulse."""

    @property
    def inverse_gain(self) -> NDArray[np.float64]:
        """What brings each record's broadest band to true amplitude; zero if only noise came through."""
        gain = self.gain[:, [BROADEST]]
        return 1 / np.where(gain > 0, gain, np.inf)

    def traces(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The broadest band at true amplitude, and its mask: a trace is the Earth's times the mask, plus noise.

        Both are times the root of how far the record is used, which is its least-squares weight.
        """
        return self._trace(self.deep), self.mask * self._used

    def transverse(self) -> NDArray[np.float64]:
        """Likewise, with SH on the scale of SV."""
        return self._trace(
            _sh_scale(self.reference, self.block) * without_leak(self.block, self.moveout.broadest)
        )

    @property
    def _used(self) -> NDArray[np.float64]:
        return np.sqrt(self.unmasked) * (self.inverse_gain > 0)

    def _trace(self, spectra: NDArray[np.complex64]) -> NDArray[np.float64]:
        return self.moveout(spectra, self.moveout.broadest[None])[:, 0] * self.inverse_gain * self._used

    def records(self, pierced_km: tuple[int, ...] = (410, 660)) -> dict[str, NDArray]:
        """The description of each record, with its piercing point and its correction at some depths."""
        table = {name: self.block[name] for name in (*DESCRIPTION, "caveat", "end_s")} | {
            "covered": self.covered,
            "crustal_delay_s": self.crustal_delay_s,
        }
        for depth_km in pierced_km:
            column = np.searchsorted(DEPTH_KM, depth_km)
            point = piercing_point(self.block, self.reference, depth_km, self.slowness_s_km[:, column])
            table[f"latitude_{depth_km}"], table[f"longitude_{depth_km}"] = point
            table[f"correction_{depth_km}_s"] = self.correction_s[:, column].copy()
        return table


@dataclass(frozen=True)
class Migration:
    """Some receiver functions, and how they are taken to depth. Each iteration gives the same blocks."""

    blocks: Blocks
    reference: Profile
    filters: NDArray[np.float32]
    """[band, frequency]"""
    crusts: pd.DataFrame
    """A row for each station."""
    station_crusts: dict[str, StationCrust]
    crustal_response: CrustalResponse
    correction: Correction | None
    mask_phases: bool
    statics_s: NDArray[np.float64] | None = None
    """[record, 410 or 660]"""
    splittings: Splittings = field(default_factory=dict)

    @classmethod
    def of(cls, pieces: Pieces, settings: StackSettings) -> Self:
        """With every correction by station: the crust, the tomography and the splitting."""
        return cls.weighed(pieces, settings)[0]

    @classmethod
    def weighed(
        cls, pieces: Pieces, settings: StackSettings
    ) -> tuple[Self, DepthTraces, NDArray[np.float64], Splitting]:
        """The same, with what is found on the way: its `depth_traces`, their weights, and the splitting."""
        plain = cls.isotropic(pieces, settings)
        splitting, traces, weight = find_splitting(
            lambda found: replace(plain, splittings=found).depth_traces(), settings, plain.reference
        )
        return replace(plain, splittings=splitting.stations), traces, weight, splitting

    @classmethod
    def isotropic(cls, pieces: Pieces, settings: StackSettings, *, judge_crusts: bool = True) -> Self:
        """Find the crusts, in one pass over the records, and read the tomography.

        Without `judge_crusts`, a crust that was not estimated is not held against one that is.
        """
        reference = settings.reference_profile().down_to(BOTTOM_KM)
        filters = band_filters(settings.low_hz, settings.high_hz).astype(np.float32)
        count = max(filters.shape[1], FITTED_FREQUENCIES)
        blocks, usual = Blocks(pieces, count), CrustalResponse(reference.down_to(settings.join_km), count)
        own, crusts = assign_crusts(blocks, reference, usual, settings.crust, judge_crusts)
        if crusts.empty:
            raise TooFewRecordsError(TOO_FEW.format(0))
        correction = None
        if settings.tomography.files:
            correction = Correction.of(settings.tomography, reference, crusts, settings.correction)
        response = usual.with_crusts({name: crust.mixture for name, crust in own.items()})
        return cls(blocks, reference, filters, crusts, own, response, correction, settings.mask_phases)

    def __iter__(self) -> Iterator[tuple[slice, MigratedBlock]]:
        """Each block, after its rows among all the records."""
        done = 0
        for block in self.blocks:
            rows = slice(done, done := done + len(block["station"]))
            yield rows, self._migrated(block, rows)

    def depth_traces(self) -> DepthTraces:
        """All the blocks at once, in 3 kB for each record."""
        tables, rays = [], []
        traces, masks, transverse = np.empty((3, self.blocks.n_records, len(DEPTH_KM)), np.float32)
        for rows, migrated in self:
            traces[rows], masks[rows] = migrated.traces()
            transverse[rows] = migrated.transverse()
            rays.append(migrated.slowness_s_km[:, _SAMPLED_RAYS])
            tables.append(migrated.records())
        records = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        return DepthTraces(pd.DataFrame(records), traces, masks, transverse, np.concatenate(rays))

    def _migrated(self, block: Block, rows: slice) -> MigratedBlock:
        count = self.filters.shape[1]
        path = block["distance_deg"], block["event_depth_km"]
        delay_s, slowness_s_km = converted_rays(self.reference, *path, DEPTH_KM)
        crust, averaging_kernel = self.crustal_response(block), block["blur"][:, :count]
        correction_s, covered = (
            self.correction(block, DEPTH_KM) if self.correction else (0 * delay_s, 0 * delay_s[:, 0])
        )
        actual_s = delay_s + crust.delay_s[:, None] + correction_s
        if self.statics_s is not None:
            upper_s, lower_s = self.statics_s[rows].T[..., None]
            actual_s += upper_s + toward_660(DEPTH_KM) * (lower_s - upper_s)
        shallow = averaging_kernel * crust.shallow[:, :count]
        moveout = Moveout(actual_s, averaging_kernel, self.filters[BROADEST])
        block, unsplit_filter = self._unsplit(block, shallow, moveout) if self.splittings else (block, 1.0)
        pulse = averaging_kernel * crust.transfer[:, :count] * unsplit_filter
        return MigratedBlock(
            block=block,
            reference=self.reference,
            moveout=moveout,
            delay_s=delay_s,
            slowness_s_km=slowness_s_km,
            correction_s=correction_s,
            covered=covered,
            crustal_delay_s=crust.delay_s,
            mask=mask_at(block, actual_s),
            unmasked=unmasked(block, actual_s) if self.mask_phases else np.ones_like(delay_s),
            deep=block["radial"][:, :count] - shallow,
            shallow=shallow,
            pulse=pulse,
            unsplit_filter=unsplit_filter,
            gain=2 / TRANSFORM_LENGTH * (pulse.real @ self.filters.T).astype(np.float64),
        )

    def _unsplit(
        self, block: Block, shallow: NDArray[np.complex64], moveout: Moveout
    ) -> tuple[Block, NDArray[np.float32]]:
        """Direct P and the crust's own arrivals never crossed the mantle as S, and are left as they are."""
        count, scale = shallow.shape[1], _sh_scale(self.reference, block)
        sv = moveout.without_direct_p(block["radial"][:, :count] - shallow)
        sh = moveout.without_direct_p(scale * without_leak(block, moveout.broadest))
        splittings = [self.splittings.get(name, StationSplitting()) for name in block["station"].tolist()]
        new_sv, new_sh, left = unsplit(sv, sh, block["back_azimuth_deg"], splittings)
        radial, transverse = block["radial"].copy(), block["transverse"].copy()
        radial[:, :count] += new_sv - sv
        transverse[:, :count] += (new_sh - sh) / scale
        return block | {"radial": radial, "transverse": transverse}, left


def _sh_scale(reference: Profile, block: Block) -> NDArray[np.float32]:
    return sv_over_sh(reference.vs_km_s[0], block["slowness_s_km"])


def check_files(settings: StackSettings) -> None:
    """Raise now what a stack would raise, perhaps hours later, about its tables or the tomography."""
    if settings.crust.table:
        read_crusts(settings.crust.table, {})
    if settings.splitting.table:
        from_table(settings.splitting.table, {})
    reference = settings.reference_profile()
    for model in (one for one in (settings.tomography, *settings.other_tomographies) if one.files):
        read_tomography(model, reference, near=([0], [0]), within_deg=1)
