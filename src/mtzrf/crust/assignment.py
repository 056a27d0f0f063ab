"""Give each station the crusts that it may have, each with its probability."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from mtzrf.crust.fitting import Fitter, Mode, Surface, on_common_grid
from mtzrf.crust.priors import PRIORS, THICKNESS_KM, VP_VS, Given, Prior, completed, with_neighbours
from mtzrf.crust.response import Crust, CrustalResponse, Mixture
from mtzrf.crust.table import FOUND_COLUMNS, read_crusts
from mtzrf.crust.uncertainty import Modes, crust_errors
from mtzrf.crust.waveforms import StationStack, station_sums
from mtzrf.earth import Profile
from mtzrf.formats.crust1 import is_crust1
from mtzrf.receiver.blocks import Block
from mtzrf.workflow.settings import File, Settings

logger = logging.getLogger(__name__)

ILL_FITTING = "ill-fitting"

Choice = TypeVar("Choice")

_NOISE_SD = (
    2.0,
    4.0,
)  # beyond the noise: as a misfit rises through these, it calls more and more for a search
_NEGLIGIBLE = 0.03  # is taken off every probability, so that a mode fades out before it is dropped
_MOST_UNEXPLAINED = {False: 0.08, True: 0.025}  # as R/Z; under a cover that rings, less is already harmful
_MUCH_BETTER = 1.5  # a ratio of misfits beyond what a few more free fields give by chance


class CrustSettings(Settings):
    """The crust under the stations."""

    table: File = Field(
        "",
        description="A table of crusts, by station or by position, or the folder of CRUST1.0; relative to this file.",
    )
    estimate: bool = Field(
        True, description="Estimate from the receiver functions whatever the table leaves open."
    )


class StationCrust(NamedTuple):
    """All that is found of one station's crust."""

    mixture: Mixture
    """What its records are corrected for. The most probable crust comes first."""
    modes: Modes
    """What the crust may be. They are the mixture's crusts, unless one is imposed or the reference's is kept."""
    probability: NDArray[np.float64]
    """On the H-κ grid."""
    traces: NDArray[np.float64]
    """The mean of its records, and what the mixture predicts."""


class _Search(NamedTuple):
    stack: StationStack
    prior: Prior
    share: float
    """Of the crust, that is estimated. The rest is the table's, or else the reference's."""
    modes: Modes
    probability: NDArray[np.float64]


def assign_crusts(
    blocks: Iterable[Block], reference: Profile, usual: CrustalResponse, settings: CrustSettings, judge: bool
) -> tuple[dict[str, StationCrust], pd.DataFrame]:
    """The crust of each station, and a table that describes the most probable."""
    sums, places = station_sums(blocks, usual)
    tabled = read_crusts(settings.table, places) if settings.table else {}
    if settings.table and (missing := sorted(places.keys() - tabled.keys())):
        instead = "is estimated" if settings.estimate else "is the reference's"
        logger.warning(
            "%s has no row for %d of %d stations, such as %s: their crust %s.",
            settings.table,
            len(missing),
            len(places),
            missing[0],
            instead,
        )
    sums = {name: sums[name] for name in sorted(sums) if sums[name][:, -1].any()}
    fitter = Fitter(reference)
    is_model = bool(settings.table) and settings.estimate and is_crust1(Path(settings.table))
    priors = {
        name: Prior.at(
            places[name], *(({}, tabled.get(name, {})) if is_model else (tabled.get(name, {}), {}))
        )
        for name in sums
    }
    if settings.estimate and sums:
        searches = _search(fitter, sums, priors, np.array([places[name][:2] for name in sums]))
    else:
        searches = (_unsearched(fitter, StationStack.of(sums[name]), priors[name]) for name in sums)

    stations, rows = {}, []
    for name, (stack, prior, share, modes, probability) in zip(sums, searches, strict=True):
        given = prior.given
        crusts = [(share * own, mode.crust) for own, mode in modes]
        mixture = _likely([*crusts, (1 - share, completed(Crust(), given) if given else None)])
        predicted = stack.in_time(
            np.sum([own * fitter.change(stack, crust) for own, crust in mixture], axis=0)
        )
        traces = np.array([stack.trace, predicted]) + stack.in_time(fitter.usual(stack))
        stations[name] = StationCrust(mixture, modes, probability, stack.mean(traces))
        crust = mixture[0][1]
        misfit = fitter.misfit(stack, crust)
        unexplained, imposed = stack.unexplained(misfit), given or not settings.estimate
        ill_fitting = unexplained > _MOST_UNEXPLAINED[bool(crust and crust.rings)] or (
            judge and imposed and _is_refuted(fitter, stack, crust, prior, misfit)
        )
        rows.append(
            {
                "station": name,
                "latitude": places[name][0],
                "longitude": places[name][1],
                "source": "table" if given else "estimate" if crust else "reference",
                **(crust or fitter.like_reference)._asdict(),
                "probability": mixture[0][0],
                **crust_errors(mixture, modes, fitter.like_reference, fitter.mantle),
                "unexplained": unexplained,
                "doubt": ILL_FITTING if ill_fitting else _doubt(crust, given),
            }
        )
    table = pd.DataFrame(
        rows, columns=["station", "latitude", "longitude", "source", *Crust._fields, *FOUND_COLUMNS]
    )
    table.insert(1, "group", table.groupby(list(Crust._fields), sort=False).ngroup() + 1)
    return stations, table


def _search(
    fitter: Fitter,
    sums: dict[str, NDArray[np.float64]],
    priors: dict[str, Prior],
    positions: NDArray[np.float64],
) -> Iterator[_Search]:
    """Each station's modes, in the light of its neighbours' H-κ surfaces.

    The reference's crust is kept as far as it leaves only noise, both at the station and in the whole array. It is
    then as uncertain as the crust of the whole array.
    """

    def called_for(beyond_sd: float) -> float:
        return float(np.interp(beyond_sd, _NOISE_SD, [0, 1]))

    def search(stack: StationStack, prior: Prior, share: float, surfaces: list[Surface]) -> _Search:
        modes = _likely(fitter.modes(stack, prior, surfaces))
        return _Search(stack, prior, share, modes, on_common_grid(surfaces, prior))

    pooled = StationStack.of(np.sum(list(sums.values()), axis=0))
    by_all = called_for(pooled.beyond_noise_sd(fitter.misfit(pooled, None)))
    stations, likelihoods = [], np.ones((len(sums), len(THICKNESS_KM)))
    for n, (name, prior) in enumerate(priors.items()):
        stack = StationStack.of(sums[name])
        share = 1.0 if prior.given or prior.modelled else max(by_all, called_for(stack.beyond_scatter_sd()))
        stations.append((stack, share, surfaces := fitter.surfaces(stack, prior) if share else []))
        if share:
            likelihoods[n] = share * on_common_grid(surfaces).sum(axis=1) + (1 - share) / len(THICKNESS_KM)
    informed, of_all = with_neighbours(list(priors.values()), likelihoods, positions), None
    for (stack, share, surfaces), prior in zip(stations, informed, strict=True):
        if share:
            yield search(stack, prior, share, surfaces)
        else:
            of_all = of_all or search(pooled, prior, 0.0, fitter.surfaces(pooled, prior, covers=False))
            yield of_all._replace(stack=stack)


def _unsearched(fitter: Fitter, stack: StationStack, prior: Prior) -> _Search:
    crust = completed(Crust(), prior.given) if prior.given else fitter.like_reference
    modes = ((1.0, Mode.unfitted(crust, prior.given)),)
    return _Search(stack, prior, 0.0, modes, np.ones((len(THICKNESS_KM), len(VP_VS))))


def _likely(choices: Iterable[tuple[float, Choice]]) -> tuple[tuple[float, Choice], ...]:
    """Those whose probability is not negligible, the greatest first."""
    kept = sorted(
        ((p - _NEGLIGIBLE, one) for p, one in choices if p > _NEGLIGIBLE), key=lambda pair: -pair[0]
    )
    return tuple((float(p / sum(p for p, _ in kept)), one) for p, one in kept)


def _is_refuted(
    fitter: Fitter, stack: StationStack, crust: Crust | None, prior: Prior, misfit: float
) -> bool:
    """Whether a free estimate fits far better than a crust that was imposed, where either is of a kind that matters."""
    mean, sd, *_ = PRIORS["vp_km_s"]
    if crust and crust.is_thick and "vp_km_s" not in prior.given and abs(crust.vp_km_s - mean) > 2 * sd:
        return True  # the fit has hidden a wrong thickness in the velocity
    if stack.beyond_noise_sd(misfit) < _NOISE_SD[0]:
        return False
    unbound = prior._replace(given={})
    _, free = fitter.modes(stack, unbound, fitter.surfaces(stack, unbound))[0]
    matters = any(one.rings or one.is_thick for one in (crust, free.crust) if one)
    return matters and misfit > _MUCH_BETTER * max(fitter.misfit(stack, free.crust), stack.independent)


def _doubt(crust: Crust | None, given: Given) -> str:
    """What was estimated, and not given, that could bias the 410's contrast."""
    cover = "ice" if crust and crust.ice_km > crust.sediment_km else "sediment"
    if crust and crust.rings and f"{cover}_km" not in given:
        return cover
    return "thick crust" if crust and crust.is_thick and "thickness_km" not in given else ""
