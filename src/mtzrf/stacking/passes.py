"""The two passes that take receiver functions to depth: one to weigh them, and one to sum them.

Both work on what is left of each once its shallow part is taken off. That part is predicted record by
record, so its multiples and side lobes count as neither noise nor grounds for an outlier.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import Profile, converted_rays
from mtzrf.migration.moveout import DEPTH_KM, Moveout
from mtzrf.receiver import TRANSFORM_LENGTH
from mtzrf.stacking.blocks import DESCRIPTION, Block, Blocks, mask_at
from mtzrf.stacking.ground import Ground
from mtzrf.stacking.interference import unmasked
from mtzrf.stacking.paths import Correction, piercing_point
from mtzrf.stacking.prediction import toward_660

_PIERCED = {name: int(np.searchsorted(DEPTH_KM, name)) for name in (410, 660)}


class Traced(NamedTuple):
    """A block of records with their rays. Arrays go by record, and then by depth, frequency or band."""

    block: Block
    moveout: Moveout
    delay_s: NDArray[np.float64]
    """In the reference profile, as is the slowness of each converted ray."""
    slowness_s_km: NDArray[np.float64]
    correction_s: NDArray[np.float64]
    covered: NDArray[np.float64]
    mask: NDArray[np.float64]
    """How much of a conversion the record holds."""
    unmasked: NDArray[np.float64]
    """How far it is used."""
    deep: NDArray[np.complex64]
    shallow: NDArray[np.complex64]
    pulse: NDArray[np.complex64]
    """What the crust and the deconvolution make of a deep conversion."""
    gain: NDArray[np.float64]
    """The height, in each band, of that pulse."""

    @property
    def inverse_gain(self) -> NDArray[np.float64]:
        """What brings each record's broadest band to true amplitude; zero if only noise came through."""
        return 1 / np.where(self.gain[:, -1:] > 0, self.gain[:, -1:], np.inf)


class Survey(NamedTuple):
    """A row for each record: its description, its broadest band and mask in depth, and a few of its rays.

    Trace and mask are both times the root of how far the record is used, which is its least-squares weight.
    """

    records: pd.DataFrame
    traces: NDArray[np.float32]
    mask: NDArray[np.float32]
    slowness_s_km: NDArray[np.float64]


@dataclass(frozen=True)
class Passes:
    """Some receiver functions, and how they are taken to depth."""

    blocks: Blocks
    reference: Profile
    filters: NDArray[np.float32]
    ground: Ground
    correction: Correction | None
    mask_phases: bool
    statics_s: NDArray[np.float64] | None = None
    """[record, 410 or 660]"""

    def __iter__(self) -> Iterator[Traced]:
        count, done = self.filters.shape[1], 0
        for block in self.blocks:
            delay_s, slowness_s_km = converted_rays(
                self.reference, block["distance_deg"], block["event_depth_km"], DEPTH_KM
            )
            beneath, blur = self.ground(block), block["blur"][:, :count]
            correction_s, covered = (
                self.correction(block, DEPTH_KM) if self.correction else (0 * delay_s, 0 * delay_s[:, 0])
            )
            actual_s = delay_s + beneath.delay_s[:, None] + correction_s
            if self.statics_s is not None:
                upper_s, lower_s = self.statics_s[done : (done := done + len(blur))].T[..., None]
                actual_s += upper_s + toward_660(DEPTH_KM) * (lower_s - upper_s)
            shallow, pulse = blur * beneath.shallow[:, :count], blur * beneath.transfer[:, :count]
            yield Traced(
                block,
                Moveout(actual_s, blur, self.filters[-1]),
                delay_s,
                slowness_s_km,
                correction_s,
                covered,
                mask_at(block, actual_s),
                unmasked(block, actual_s) if self.mask_phases else np.ones_like(delay_s),
                block["radial"][:, :count] - shallow,
                shallow,
                pulse,
                2 / TRANSFORM_LENGTH * (pulse.real @ self.filters.T).astype(np.float64),
            )

    def survey(self) -> Survey:
        tables, rays, done = [], [], 0
        traces, masks = np.empty((2, self.blocks.n_records, len(DEPTH_KM)), np.float32)
        for traced in self:
            used = np.sqrt(traced.unmasked) * (traced.inverse_gain > 0)
            trace = traced.moveout(traced.deep, self.filters[-1:])[:, 0] * traced.inverse_gain
            rows = slice(done, done := done + len(used))
            traces[rows], masks[rows] = trace * used, traced.mask * used
            rays.append(traced.slowness_s_km[:, 50:250:50].copy())
            table = {name: traced.block[name] for name in (*DESCRIPTION, "caveat")} | {
                "covered": traced.covered
            }
            for name, row in _PIERCED.items():
                point = piercing_point(traced.block, self.reference, name, traced.slowness_s_km[:, row])
                table |= {f"latitude_{name}": point[0], f"longitude_{name}": point[1]}
                table[f"correction_{name}_s"] = traced.correction_s[:, row].copy()
            tables.append(table)
        records = pd.DataFrame(
            {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        )
        return Survey(records, traces, masks, np.concatenate(rays))
