"""From associated picks to hypocentres: a sample of the events tries the model, and then all are located."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.cautions import warn_of_unfit_model, warn_of_unfit_stations
from mtzrf.catalog.location.fit import Arrivals, Fit, Ints, Noise
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.hypocentres import (
    LOCATED,
    MEANINGS,
    TOO_FEW,
    coverage_table,
    hypocentre_table,
    no_surer_than,
)
from mtzrf.catalog.location.joint import invert, warn_of_loose_layers, well_recorded
from mtzrf.catalog.location.model_error import ModelError
from mtzrf.catalog.location.refinement import Judged, Survey, judge_model
from mtzrf.catalog.location.search import Locator
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.terms import read_terms
from mtzrf.catalog.location.travel_times import TravelTimes, takeoff_deg
from mtzrf.catalog.location.velocities import mean_change
from mtzrf.catalog.tables import EVENTS, NOT_LISTED, PLACE, Floats, at_sites, seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_PICKS_AT_A_TIME = 50_000  # in one unit of work, of about a second
_SAMPLED_PICKS = 4000  # which give the errors to about 2%


class Located(NamedTuple):
    """The model and the station terms are None unless they were solved for."""

    events: pd.DataFrame
    picks: pd.DataFrame
    model: pd.DataFrame | None
    station_terms: pd.DataFrame | None


class Network:
    """Picks and their stations, made ready to be located in any model.

    ``start`` gives one more place to search from, and its other columns, such as magnitudes, are carried over.
    """

    def __init__(
        self,
        picks: pd.DataFrame,
        stations: pd.DataFrame,
        settings: LocateSettings,
        start: pd.DataFrame | None,
    ) -> None:
        self.picks = picks = picks[picks["event_id"] != ""].reset_index(drop=True)
        self.stations, self.settings = stations, settings
        start = pd.DataFrame(columns=EVENTS) if start is None else start.drop_duplicates("event_id")
        ids = pd.Index(pd.concat([picks["event_id"], start["event_id"]]).unique(), dtype=str)
        self.event, self.start = ids.get_indexer(picks["event_id"]), start.set_index("event_id").reindex(ids)
        self.station = station = np.full(len(picks), NOT_LISTED)
        if len(picks):
            listed, position = at_sites(picks[["station", "time"]], stations)
            station[listed.index] = position
        self.arrivals, self.numbers = arrivals, numbers = Arrivals.gather(
            picks, stations, self.event, station
        )
        self.sample = arrivals.of(np.arange(0, len(arrivals), 1 + len(arrivals.row) // _SAMPLED_PICKS))
        self.terms_s = np.zeros((len(stations), 2))
        if settings.station_terms:
            self.terms_s = read_terms(settings.station_terms, stations, arrivals.station)
        self.highest_km = (
            -float(stations["elevation_m"].to_numpy(float)[station[station >= 0]].max(initial=-np.inf)) / 1000
        )
        latitude, longitude, depth_km = (
            self.start.reindex(columns=PLACE).to_numpy(float, na_value=np.nan)[numbers].T
        )
        self.guesses = np.column_stack([*arrivals.frame.to_km(latitude, longitude), depth_km])

    def survey(self, model: pd.DataFrame, terms_s: Floats | None = None) -> Survey:
        sample, given_s = self.sample, self.settings.pick_error_s
        terms_s, tops_km = self.terms_s if terms_s is None else terms_s, model["depth_km"].to_numpy(float)
        limits_km = _least_depth_km(self.settings, self.highest_km, tops_km[0]), self.settings.max_depth_km
        locator = Locator.prepare(TravelTimes(model), self.arrivals, *limits_km, tops_km)
        noise, trials = Noise.given(given_s) if given_s else Noise(), np.full((len(sample), 8), np.nan)
        for iteration in range(1 if given_s or not len(sample) else 6):
            if iteration in (0, 2):
                trials = locator.minima(sample, terms_s, noise, trials[:, :3])[0]
            else:
                trials = locator.polish(sample, terms_s, noise, trials)
            fit = Fit.of(sample, trials, locator.times, terms_s, noise)
            noise = noise if given_s or not len(sample) else fit.noise()
        rms_s = np.sqrt(sample.total(fit.used * fit.residual_s**2) / np.maximum(sample.total(fit.used), 1))
        picks = {"phase": np.where(sample.phase, "S", "P"), "residual_s": fit.residual_s, "weight": fit.used}
        return Survey(pd.DataFrame({"rms_s": rms_s}), pd.DataFrame(picks), model, locator, noise, trials)

    def locate(self, survey: Survey, work: Work) -> Located:
        """A row for every event that has a pick or a start, by time. One with too few picks has no place."""
        settings, given = self.settings, survey.model
        # Station terms suit only their own model.
        judged = self._judged(survey, self.terms_s, not (settings.hold_model or settings.station_terms))
        if (refined := judged and judged.refined) is not None:
            survey = self.survey(refined)
        events, picks = self._located(survey, self.terms_s, judged, work)
        if judged and refined is not None and not settings.joint:
            _tell_of_refinement(given, refined, events["depth_km"].median(), judged.sank_km)
        joint = None
        if settings.joint:
            chosen = self.arrivals.of(
                well_recorded(self.arrivals, events.iloc[self.numbers], settings.joint_events)
            )
            models = given, survey.model
            joint = invert(
                chosen, self.stations, models, self.terms_s, survey.locator, survey.noise, settings
            )
            survey = self.survey(joint.model, joint.terms_s)
            judged = self._judged(survey, joint.terms_s, may_refine=False)
            plain, (events, picks) = events, self._located(survey, joint.terms_s, judged, work)
            events = no_surer_than(plain, events, survey.locator.top_km, settings.max_depth_km)
            warn_of_loose_layers(
                joint.model, events["depth_km"].dropna(), set(picks["phase"][picks["weight"] > 0])
            )
        events = _with_start(
            events, self.start, pd.Series(seconds(self.picks["time"])).groupby(self.event).min()
        )
        _warn(events)
        warn_of_unfit_model(picks)
        warn_of_unfit_stations(picks)
        return Located(events, picks, joint.model if joint else refined, joint and joint.station_terms)

    def _judged(self, survey: Survey, terms_s: Floats, may_refine: bool) -> Judged | None:
        """Station terms hide what the model lacks, so it is judged without them."""
        if not len(self.sample):
            return None
        if terms_s.any():
            survey = self.survey(survey.model, np.zeros_like(terms_s))
        return judge_model(self.sample, survey, len(self.stations), self.settings, may_refine)

    def _located(
        self, survey: Survey, terms_s: Floats, judged: Judged | None, work: Work
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        arrivals, picks, n_events = self.arrivals, self.picks, len(self.start)
        model_error = judged and ModelError.of(
            judged, self.settings.velocity_sd_percent / 100, len(arrivals.row)
        )
        units = ((arrivals.of(part), self.guesses[part]) for part in _parts(arrivals))
        each = partial(_locate, survey.locator, terms_s, survey.noise, model_error)
        tables, weights = zip(*work.map(each, units), strict=True)
        found = pd.concat(tables).set_axis(self.numbers).reindex(range(n_events))
        weight = np.zeros(len(picks))
        weight[arrivals.row] = np.concatenate(weights)
        rays = _rays(
            picks, self.stations, self.station, found.iloc[self.event], survey.locator.times, terms_s
        )
        outlier = np.isin(np.arange(len(picks)), arrivals.row) & (weight == 0)
        fitted = picks.assign(**rays, weight=weight, outlier=outlier)
        return found.join(coverage_table(fitted, self.event, n_events)), fitted


def _least_depth_km(settings: LocateSettings, highest_km: float, model_top_km: float) -> float:
    """There is rock up to the highest station; and up to sea level, unless the model begins at a sea floor."""
    if settings.min_depth_km is not None:
        return settings.min_depth_km
    top_km = min(highest_km, max(float(model_top_km), 0.0))
    if top_km > settings.max_depth_km:
        raise InputError(
            f"max_depth_km = {settings.max_depth_km:g} is above every station; give min_depth_km too"
        )
    return top_km


def _parts(arrivals: Arrivals) -> list[Ints]:
    events = np.arange(len(arrivals))
    return np.split(events, np.flatnonzero(np.diff(arrivals.first // _PICKS_AT_A_TIME)) + 1)


def _locate(
    locator: Locator,
    terms_s: Floats,
    noise: Noise,
    model_error: ModelError | None,
    unit: tuple[Arrivals, Floats],
) -> tuple[pd.DataFrame, Floats]:
    """The hypocentres of some events, and the final weight of each pick."""
    arrivals, guesses = unit
    found = locator.search(arrivals, terms_s, noise, None if np.isnan(guesses).all() else guesses)
    fit = Fit.of(arrivals, found.best, locator.times, terms_s, noise)
    weight = np.sqrt(fit.robust) * fit.used / fit.error_s
    weight /= np.maximum(np.maximum.reduceat(weight, arrivals.first), 1e-300)[arrivals.event]
    return hypocentre_table(fit, found, model_error, locator.top_km, locator.bottom_km), weight


def _rays(
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    station: Ints,
    origins: pd.DataFrame,
    times: TravelTimes,
    terms_s: Floats,
) -> dict[str, Floats]:
    """The residual and path of every pick, used or not, given the origin of each."""
    sites = stations[["latitude", "longitude", "elevation_m"]].to_numpy(float)[station]
    sites[station == NOT_LISTED] = np.nan
    latitude, longitude, depth_km, origin_s = origins[[*PLACE, "time_s"]].to_numpy(float).T
    east_km, north_km = Frame(latitude, longitude).to_km(sites[:, 0], sites[:, 1])
    distance_km, phase = np.hypot(east_km, north_km), (picks["phase"] == "S").to_numpy(np.int64)
    travel_s, by_distance, by_depth = times.rays(phase, distance_km, depth_km, sites[:, 2])
    return {
        "residual_s": seconds(picks["time"]) - origin_s - travel_s - terms_s[station, phase],
        "distance_km": distance_km,
        "azimuth_deg": np.degrees(np.arctan2(east_km, north_km)) % 360,
        "takeoff_deg": takeoff_deg(by_distance, by_depth, depth_km),
    }


def _with_start(events: pd.DataFrame, start: pd.DataFrame, first_pick_s: pd.Series) -> pd.DataFrame:
    """The table of events. One that is not located has its starting time, or else that of its first pick."""
    given = start.reset_index(drop=True)
    time_s = events.pop("time_s").fillna(pd.Series(seconds(given["time"]))).fillna(first_pick_s)
    events = events.assign(
        event_id=start.index,
        time=timestamps(time_s),
        magnitude=given.reindex(columns=["magnitude"])["magnitude"].astype(float),
        status=events["status"].fillna(TOO_FEW),
    )
    events = events[[*EVENTS, *events.columns.drop(list(EVENTS))]].join(
        given.drop(columns=events.columns, errors="ignore")
    )
    return events.sort_values(["time", "event_id"], ignore_index=True)


def _tell_of_refinement(given: pd.DataFrame, refined: pd.DataFrame, depth_km: float, sank_km: float) -> None:
    vp, vs = mean_change(given, refined, depth_km)
    logger.warning(
        "The model does not fit, so the events are located in a refined one: above them Vp changes by %s and Vs by "
        "%s, and the median event is %.1f km %s. Give that model to later steps, or set hold_model = true",
        f"{vp:+.0%}",
        f"{vs:+.0%}",
        abs(sank_km),
        "deeper" if sank_km > 0 else "shallower",
    )


def _warn(events: pd.DataFrame) -> None:
    flagged = events[events["status"] != LOCATED]
    for status, meaning in MEANINGS.items():
        if ids := list(flagged["event_id"][flagged["status"] == status]):
            logger.warning(
                '%s of %s events %s (status "%s"): %s',
                f"{len(ids):,}",
                f"{len(events):,}",
                meaning,
                status,
                some(ids),
            )
