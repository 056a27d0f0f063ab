"""Which layers a stack holds, and the evidence for each discontinuity.

A linear screen passes the candidates that might be there. Those are sampled briefly, and ranked by bridge sampling.
All of it is under the default likelihood and prior, and none of it depends on the user's seed or chains.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import logsumexp

from mtzrf.inversion.budget import Rival
from mtzrf.inversion.findings import STRONG_EVIDENCE, Detection, clutter_at, has_enough
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import (
    LogProbability,
    ModelIn,
    ThesisLikelihood,
    fitted_depths,
    log_likelihood,
)
from mtzrf.inversion.linearised import Linearised
from mtzrf.inversion.multiples import log_odds_of_conversion
from mtzrf.inversion.settings import WINDOW_KM, InversionSettings
from mtzrf.models import Model, Ramp
from mtzrf.models.quantities import DISCONTINUITIES, MAIN, NET_CONTRAST, of_discontinuities
from mtzrf.sampling.evidence import Evidence, explore
from mtzrf.sampling.metropolis import Draws, anneal
from mtzrf.stacking import join_of, reference_of
from mtzrf.stacking.prediction import require_stack

Layers = frozenset[Ramp]

_WORTH_SAMPLING = 3.0  # by the screen, which noise passes for about one candidate in 30
_PRIOR_ODDS = 10.0  # against each layer: a judgement that about one place in ten has it
_BY_MOVEOUT = 10.0  # the odds by which a conversion must beat a multiple
_MARGIN_KM = 20.0  # holds half of a pulse
_SEARCHES, _SEARCH_STEPS = 4, 3000  # enough for an anchor, which need only be near the answer
_CAREFUL_EFFORT = 4
_GRID = (40, 4, 20)  # of the screen's depths, widths and contrasts


class Choice(NamedTuple):
    """The density to sample, and how it was arrived at."""

    density: LogProbability
    odds: dict[str, Evidence]
    """The Bayes factor of each of its discontinuities."""
    verdicts: pd.DataFrame
    """A row for each candidate layer."""
    rivals: list[Rival]


class _Verdict(NamedTuple):
    layer: str
    verdict: str
    bayes_factor: float = np.nan
    log_sd: float = np.nan
    """Of the Bayes factor, if it was sampled."""
    odds_against_multiple: float = np.nan
    depth_km: float = np.nan
    contrast_pct: float = np.nan

    @property
    def probability(self) -> float:
        if np.isnan(self.log_sd):
            return 0.0
        return 1 / (1 + _PRIOR_ODDS / self.bayes_factor + 1 / self.odds_against_multiple)


def choose(stack: xr.Dataset, settings: InversionSettings, model_in: ModelIn | None = None) -> Choice:
    """The settings' three ramps, with the layers that the evidence asks for; or just the model that is given."""
    require_stack(stack)
    contest, named = _Contest(stack, settings, model_in), [] if model_in else settings.candidates()
    first_km, last_km = settings.window_km
    if first_km <= WINDOW_KM[0]:  # a top that the user has lowered is never raised
        first_km = stack["depth_km"].values[0]
    reach_km = first_km + _MARGIN_KM, last_km - _MARGIN_KM / 2
    clipped = (one._replace(depth_km=tuple(np.clip(one.depth_km, *reach_km).tolist())) for one in named)
    candidates = [one for one in clipped if one.depth_km[0] < one.depth_km[1]]
    if candidates and not (has_enough(stack) and any(contest.stands_out(name) for name in MAIN)):
        candidates = []

    chosen = contest.pruned(contest.grown(candidates))
    verdicts = {one.name: _Verdict(one.name, "not tested") for one in named}
    verdicts |= {one.name: contest.verdict(chosen - {one}, one) for one in candidates}
    fit, top_km = contest.fit(chosen, contest.top_km(chosen)), contest.top_km(chosen)
    odds = {one.name: contest.odds(chosen - {one}, one) for one in chosen}
    odds |= {name: fit.odds(name) for name in fit.model.discontinuities if name not in odds}

    forward = contest.forward(top_km)
    if chosen:
        forward = forward.anchored(stack, fit.model.knots(fit.centre))
    density = LogProbability(stack, contest.model(chosen, top_km), forward, fit.density.window)
    density.centre = fit.centre
    if settings.recipe == "thesis":
        density.likelihood = ThesisLikelihood.of(stack, forward, density.window)
    rivals = [contest.rival(chosen, one) for one in candidates if np.isfinite(verdicts[one.name].log_sd)]
    table = pd.DataFrame(verdicts.values(), columns=_Verdict._fields)
    # The growth may have stopped short of a layer that would pass beside those that were kept.
    table.loc[(table["verdict"] == "found") & ~table["layer"].isin(list(odds)), "verdict"] = "possible"
    return Choice(density, odds, table, rivals)


class _Fit:
    """One model, sampled briefly from annealed chains."""

    def __init__(self, density: LogProbability, chains: Sequence[Draws], effort: int = 1) -> None:
        self.density, self.model, self._random = density, density.model, np.random.default_rng(0)
        starts = np.vstack([chain.position[:: -len(chain.position) // 3] for chain in chains])
        self.draws, integral = explore(density.target, density.gaussians_near(starts), self._random, effort)
        self.evidence = integral.over(self.model.prior_mass(self._random))
        self.centre = density.an_earth(np.median(self.draws.position, axis=(0, 1)), self.draws)
        self.odds = cache(self._odds)

    @cached_property
    def quantities(self) -> dict[str, NDArray[np.float64]]:
        return self.model.describe(self.draws.position)

    @cached_property
    def estimate(self) -> dict[str, float]:
        return {name: float(np.median(values)) for name, values in self.quantities.items()}

    @cached_property
    def careful(self) -> "_Fit":
        return _Fit(self.density, [Draws(*chain) for chain in zip(*self.draws, strict=True)], _CAREFUL_EFFORT)

    def over(self, other: "_Fit") -> Evidence:
        """The Bayes factor. Both are sampled for longer if its error could change a verdict."""
        odds = self.evidence.over(other.evidence)
        is_close = abs(odds.log - math.log(STRONG_EVIDENCE)) < 3 * odds.sd
        return self.careful.evidence.over(other.careful.evidence) if is_close else odds

    def _odds(self, name: str) -> Evidence:
        """The Bayes factor for one of the model's own discontinuities."""
        density = self.density.of_model(self.model.without(name))
        chains = _annealed(density, density.draw(self._random, 2), _SEARCH_STEPS // 2, self._random)
        return self.over(_Fit(density, chains))


def _annealed(
    density: LogProbability, starts: NDArray[np.float64], steps: int, random: np.random.Generator
) -> list[Draws]:
    return [anneal(density.target, start, steps, random) for start in starts]


class _Contest:
    """The models of one stack. Each is fitted from `top_km` down, and two are compared only on the same depths."""

    def __init__(self, stack: xr.Dataset, settings: InversionSettings, model_in: ModelIn | None) -> None:
        self._stack, self._settings, self._model_in = stack, settings, model_in
        self._random = np.random.default_rng(0)
        self._fits: dict[tuple[Layers, float], _Fit] = {}
        self.model, self.forward = cache(self._model), cache(self._forward)
        self._linear, self._screen = cache(self._linearised), cache(self._screened)
        self.verdict = cache(self._verdict)

        model, top_km = self.model(Layers(), settings.window_km[0]).well_posed, settings.window_km[0]
        forward = Forward.of(stack, model.first_guess())
        density = LogProbability(stack, model, forward, self._window(top_km))
        self._searches = _annealed(
            density, density.draw(self._random, _SEARCHES), _SEARCH_STEPS, self._random
        )
        best = max(self._searches, key=lambda draws: draws.log_density.max())
        self._near = density.an_earth(best.position.mean(axis=0), best)
        self._usual_forward = forward.anchored(stack, model.knots(self._near))

    def top_km(self, layers: Layers) -> float:
        return min([self._settings.window_km[0], *(one.depth_km[0] - _MARGIN_KM for one in layers)])

    def fit(self, layers: Layers, top_km: float) -> _Fit:
        if (layers, top_km) not in self._fits:
            self._fits[layers, top_km] = self._sampled(layers, top_km)
        return self._fits[layers, top_km]

    def stands_out(self, name: str) -> bool:
        """Whether one of the three ramps is detected with no layer beside it."""
        return self._detected(Layers(), name, self.fit(Layers(), self.top_km(Layers())).odds(name))

    def grown(self, candidates: Sequence[Ramp]) -> Layers:
        """Add layers, the likeliest first, for as long as one makes the model more probable."""
        layers = Layers()
        while True:
            screened = {one: self._screen(layers, one)[0] for one in candidates if one not in layers}
            passed = (
                one
                for one in sorted(screened, key=screened.__getitem__, reverse=True)
                if screened[one] > _WORTH_SAMPLING
            )
            added = next((one for one in passed if self.odds(layers, one).factor > _PRIOR_ODDS), None)
            if added is None:
                return layers
            layers |= {added}

    def pruned(self, layers: Layers) -> Layers:
        """Drop layers, the least probable first, until each that is left is found beside the others."""
        while True:
            verdicts = {one: self.verdict(layers - {one}, one) for one in sorted(layers)}
            doubted = [one for one, verdict in verdicts.items() if verdict.verdict != "found"]
            if not doubted:
                return layers
            layers -= {min(doubted, key=lambda one: verdicts[one].probability)}

    def odds(self, layers: Layers, added: Ramp) -> Evidence:
        larger, smaller = self._pair(layers, added)
        return larger.over(smaller)

    def rival(self, chosen: Layers, layer: Ramp) -> Rival:
        """The chosen model with this layer added or taken away."""
        verdict, fits = self.verdict(chosen - {layer}, layer), self._pair(chosen - {layer}, layer)
        own, other = (dict(fit.estimate) for fit in (fits if layer in chosen else fits[::-1]))
        # A 410 that is given with no slow layer stands for the phase change alone.
        other.setdefault(NET_CONTRAST, other["contrast_410_pct"])
        if NET_CONTRAST not in own:
            other["contrast_410_pct"] = other[NET_CONTRAST]
        shifts = {name: other.get(name, value) - value for name, value in own.items()}
        if layer in chosen:
            return Rival(layer.name, "left out", 1 - verdict.probability, shifts)
        return Rival(layer.name, "put in", verdict.probability, shifts)

    def _pair(self, layers: Layers, added: Ramp) -> tuple[_Fit, _Fit]:
        top_km = self.top_km(layers | {added})
        return self.fit(layers | {added}, top_km), self.fit(layers, top_km)

    def _verdict(self, layers: Layers, added: Ramp) -> _Verdict:
        screened, _ = self._screen(layers, added)
        if screened <= _WORTH_SAMPLING:
            return _Verdict(added.name, "not found", screened)
        odds, (fit, _) = self.odds(layers, added), self._pair(layers, added)
        depth_km, contrast_pct = (
            fit.estimate[f"depth_{added.name}_km"],
            fit.estimate[f"contrast_{added.name}_pct"],
        )
        linear = self._linear(layers, self.top_km(layers | {added}))
        by_moveout = Evidence(
            log_odds_of_conversion(self._stack, linear, depth_km, np.sign(contrast_pct)), 0
        ).factor
        word = "not found"
        if odds.factor > _PRIOR_ODDS:
            word = "found" if self._detected(layers | {added}, added.name, odds) else "possible"
            if by_moveout < _BY_MOVEOUT:
                word = "multiple" if by_moveout < 1 / _BY_MOVEOUT else "possible"
        return _Verdict(added.name, word, odds.factor, odds.sd, by_moveout, depth_km, contrast_pct)

    def _detected(self, layers: Layers, name: str, odds: Evidence) -> bool:
        fit, linear = self.fit(layers, self.top_km(layers)), self._linear(layers, self.top_km(layers))
        clutter = clutter_at(self._stack, linear, name, fit.estimate)
        return Detection.of(name, self._stack, fit.quantities, odds.factor, clutter).detected

    def _screened(self, layers: Layers, added: Ramp) -> tuple[float, dict[str, float]]:
        """The Bayes factor, were the rest of the model linear; and the layer's best parameters."""
        linear = self._linear(layers, self.top_km(layers | {added}))
        ranges = added.depth_km, added.width_km, added.contrast_pct
        depth_km, width_km, contrast_pct = axes = [
            low + (high - low) * (np.arange(count) + 0.5) / count
            for (low, high), count in zip(ranges, _GRID, strict=True)
        ]
        steps = np.array([[linear.of_step(middle, width) for width in width_km] for middle in depth_km])
        match, power = steps @ linear.residual, ((steps @ linear.unfitted) * steps).sum(axis=-1)
        misfit = linear.misfit - 2 * match[..., None] * contrast_pct + power[..., None] * contrast_pct**2
        gain = log_likelihood(misfit, len(linear.rows)) - log_likelihood(linear.misfit, len(linear.rows))
        best = [axis[n] for axis, n in zip(axes, np.unravel_index(gain.argmax(), _GRID), strict=True)]
        names = f"depth_{added.name}_km", f"width_{added.name}_km", f"contrast_{added.name}_pct"
        factor = math.inf if self._strayed(layers, added) else math.exp(logsumexp(gain)) / gain.size
        return factor, dict(zip(names, best, strict=True))

    def _strayed(self, layers: Layers, added: Ramp) -> list[str]:
        """The ramps that lie where this rise would, and so leave nothing for the screen to see."""
        found, (top_km, bottom_km) = self.fit(layers, self.top_km(layers)).estimate, added.depth_km
        return [
            d
            for d in DISCONTINUITIES
            if added.contrast_pct[1] > 0 and top_km < found[f"depth_{d}_km"] < bottom_km
        ]

    def _model(self, layers: Layers, top_km: float) -> Model:
        reference, join_km = reference_of(self._stack), min(join_of(self._stack), top_km)
        if self._model_in:
            return self._model_in(reference, join_km)
        return self._settings.ramps_in(reference, join_km, [*self._settings.prior.ramps(), *sorted(layers)])

    def _forward(self, top_km: float) -> Forward:
        anchor = self.model(Layers(), top_km).well_posed.knots(self._near)
        return (
            self._usual_forward
            if anchor[0, 0] == self._usual_forward.anchor[0, 0]
            else Forward.of(self._stack, anchor)
        )

    def _window(self, top_km: float) -> NDArray[np.bool_]:
        return fitted_depths(self._stack, top_km, self._settings.window_km[1])

    def _linearised(self, layers: Layers, top_km: float) -> Linearised:
        """About the best of these layers' own depths, so that the screen needs no further chain."""
        centre, model = self.fit(layers, self.top_km(layers)).centre, self.model(layers, top_km).well_posed
        return Linearised(self._stack, self.forward(top_km), model, centre, self._window(top_km))

    def _sampled(self, layers: Layers, top_km: float) -> _Fit:
        model = self.model(layers, top_km).well_posed
        density = LogProbability(self._stack, model, self.forward(top_km), self._window(top_km))
        if not layers and top_km == self.top_km(layers):
            return _Fit(density, self._searches)
        chains = _annealed(density, density.draw(self._random, 2), _SEARCH_STEPS, self._random)
        for start in self._starts(layers, top_km):
            if model.log_prior(start) > -np.inf:
                chains.append(anneal(density.target, start, _SEARCH_STEPS, self._random, hottest=1.0))
        return _Fit(density, chains)

    def _starts(self, layers: Layers, top_km: float) -> Iterator[NDArray[np.float64]]:
        """From the fits that are known, since annealing may miss a narrow layer."""
        if top_km != self.top_km(layers):
            yield self.fit(layers, self.top_km(layers)).centre
            return
        for added in sorted(layers):
            if (rest := layers - {added}, self.top_km(rest)) in self._fits:
                found, best = self.fit(rest, self.top_km(rest)).estimate, self._screen(rest, added)[1]
                for name in self._strayed(rest, added):
                    # The layer takes that ramp's place, and the ramp goes back above it.
                    best = dict(zip(best, (found[key] for key in of_discontinuities(name)), strict=True))
                    best[f"depth_{name}_km"] = added.depth_km[0] - _MARGIN_KM
                yield np.array([(found | best).get(name, 0.0) for name in self.model(layers, top_km).names])
