"""Give each station a crust, and like stations the same one."""

import logging
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pydantic import Field

from mtzrf.crust.fitting import (
    PRIORS,
    Fit,
    Fitter,
    Given,
    StationStack,
    completed,
    is_noise,
    noise_scale,
    station_sums,
)
from mtzrf.crust.response import Crust, CrustalResponse, like_reference
from mtzrf.crust.table import read_crusts
from mtzrf.earth import Profile, distance_deg
from mtzrf.receiver.blocks import Block
from mtzrf.workflow.settings import File, Settings

logger = logging.getLogger(__name__)

ILL_FITTING = "ill-fitting"

_COST_OF_A_FIELD = 3.0  # in χ²; about halfway between the information criteria of Akaike and of Schwarz
_NEIGHBOURS = 3  # whose crusts are tried first, which saves most searches in a dense array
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


def assign_crusts(
    blocks: Iterable[Block], reference: Profile, usual: CrustalResponse, settings: CrustSettings, judge: bool
) -> tuple[dict[str, Crust], pd.DataFrame]:
    """The crust of each station that does not keep the reference's, and a table that describes them all."""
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
    alike = defaultdict(list)
    for name in sorted(sums, key=lambda name: (-sums[name][:, -1].sum(), name)):
        if sums[name][:, -1].any():
            alike[tuple(tabled.get(name, {}).items())].append(name)

    fitter, crusts, rows = Fitter(reference), {}, []
    for items, names in alike.items():
        given = dict(items)
        shared = completed(Crust(), given) if given else None
        if settings.estimate:
            pooled = StationStack.of(np.sum([sums[name] for name in names], axis=0))
            shared = _best(fitter, pooled, [shared], given)
        fitted: dict[Crust, tuple[float, float]] = {}
        for name in names:
            stack, crust = StationStack.of(sums[name]), shared
            if settings.estimate and len(names) > 1:
                nearest = np.argsort(
                    distance_deg(*places[name][:2], *np.reshape([*fitted.values()], (-1, 2)).T)
                )
                neighbours = [list(fitted)[n] for n in nearest[:_NEIGHBOURS]]
                crust = _best(fitter, stack, [shared, *neighbours], given)
            if crust:
                crusts[name] = crust
                if crust != shared:
                    fitted.setdefault(crust, places[name][:2])
            misfit = fitter.misfit(stack, crust)
            unexplained, imposed = stack.unexplained(misfit), given or not settings.estimate
            ill_fitting = unexplained > _MOST_UNEXPLAINED[bool(crust and crust.rings)] or (
                judge and imposed and _is_refuted(fitter, stack, crust, given, misfit)
            )
            rows.append(
                {
                    "station": name,
                    "latitude": places[name][0],
                    "longitude": places[name][1],
                    "source": "table" if given else "estimate" if crust else "reference",
                    **(crust or like_reference(reference))._asdict(),
                    "unexplained": unexplained,
                    "doubt": ILL_FITTING if ill_fitting else _doubt(crust, given),
                }
            )
    table = pd.DataFrame(
        rows, columns=["station", "latitude", "longitude", "source", *Crust._fields, "unexplained", "doubt"]
    )
    table = table.sort_values("station", ignore_index=True)
    table.insert(1, "group", table.groupby(list(Crust._fields), sort=False).ngroup() + 1)
    return crusts, table


def _best(fitter: Fitter, stack: StationStack, known: list[Crust | None], given: Given) -> Crust | None:
    """One of the known crusts, unless a new one explains enough more to pay for its fields."""
    misfits = [fitter.misfit(stack, crust) for crust in known]
    crust, misfit = known[int(np.argmin(misfits))], min(misfits)
    if is_noise(misfit, stack):
        return crust
    fits: list[Fit] = fitter.fits(stack, given)
    scale = noise_scale(min(fit.misfit for fit in fits), stack)
    cost, own = min((fit.misfit / scale + _COST_OF_A_FIELD * fit.free, fit.crust) for fit in fits)
    return own if cost < misfit / scale else crust


def _is_refuted(
    fitter: Fitter, stack: StationStack, crust: Crust | None, given: Given, misfit: float
) -> bool:
    """Whether a free estimate fits far better than a crust that was imposed, where either is of a kind that matters."""
    mean, sd, *_ = PRIORS["vp_km_s"]
    if crust and crust.is_thick and "vp_km_s" not in given and abs(crust.vp_km_s - mean) > 2 * sd:
        return True  # the fit has hidden a wrong thickness in the velocity
    if is_noise(misfit, stack):
        return False
    free = min(fitter.fits(stack, {}), key=lambda fit: fit.misfit)
    matters = any(one.rings or one.is_thick for one in (crust, free.crust) if one)
    return matters and misfit > _MUCH_BETTER * max(free.misfit, stack.independent)


def _doubt(crust: Crust | None, given: Given) -> str:
    """What was estimated, and not given, that could bias the 410's contrast."""
    cover = "ice" if crust and crust.ice_km > crust.sediment_km else "sediment"
    if crust and crust.rings and f"{cover}_km" not in given:
        return cover
    return "thick crust" if crust and crust.is_thick and "thickness_km" not in given else ""
