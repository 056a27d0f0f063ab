"""Picks from straight rays in a uniform globe, made with none of the code under test."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

ELLIPSOID = Geod(ellps="WGS84")
RADIUS_KM = 6371.0
START = pd.Timestamp("2022-05-01", tz="UTC")


def scatter(rng, count, centre, radius_km):
    azimuth, range_m = rng.uniform(0, 360, count), 1000 * radius_km * np.sqrt(rng.random(count))
    longitude, latitude, _ = ELLIPSOID.fwd([centre[1]] * count, [centre[0]] * count, azimuth, range_m)
    return {"latitude": latitude, "longitude": longitude}


@pytest.fixture(scope="session")
def survey():
    def make(
        n_events=20,
        n_stations=10,
        noise_s=0.0,
        centre=(37.0, -105.0),
        network_km=25.0,
        events_km=10.0,
        depths_km=(3, 12),
        elevations_m=(0, 0),
        term_s=0.0,
        line=False,
        shift_deg=0.0,
        seed=0,
    ):
        rng = np.random.default_rng(seed)
        stations = pd.DataFrame(
            {
                "station": [f"S{n:02d}" for n in range(n_stations)],
                **scatter(rng, n_stations, centre, network_km),
            }
        ).assign(elevation_m=rng.uniform(*elevations_m, n_stations))
        stations.loc[0, "latitude"] += shift_deg
        if line:
            stations["longitude"] = centre[1]
        events = pd.DataFrame(
            {"event_id": [f"e{n}" for n in range(n_events)], **scatter(rng, n_events, centre, events_km)}
        ).assign(
            depth_km=rng.uniform(*depths_km, n_events),
            time=START + pd.to_timedelta(200 * np.arange(n_events), "s"),
        )
        terms = stations[["station"]].merge(pd.DataFrame({"phase": ["P", "S"]}), how="cross")
        terms["term_s"] = rng.normal(0, term_s, len(terms))
        rays = events.merge(stations.merge(terms), how="cross")
        ends = rays[["longitude_x", "latitude_x", "longitude_y", "latitude_y"]].to_numpy().T
        angle = ELLIPSOID.inv(*ends)[2] / 1000 / RADIUS_KM
        inner, outer = RADIUS_KM - rays["depth_km"], RADIUS_KM + rays["elevation_m"] / 1000
        chord_km = np.hypot(outer - inner, 2 * np.sqrt(inner * outer) * np.sin(angle / 2))
        is_s = rays["phase"] == "S"
        travel_s = chord_km / np.where(is_s, 3.5, 6.0) + rays["term_s"]
        travel_s += rng.normal(0, noise_s, len(rays)) * np.where(is_s, 1.5, 1)
        picks = rays[["event_id", "station", "phase"]].assign(
            time=rays["time"] + pd.to_timedelta(travel_s, "s")
        )
        model = pd.DataFrame({"depth_km": [0.0], "vp_km_s": [6.0], "vs_km_s": [3.5]})
        return SimpleNamespace(picks=picks, stations=stations, model=model, events=events, terms=terms)

    return make


@pytest.fixture(scope="session")
def misses():
    """The events that were found, with how far the truth lies from each."""

    def compare(found, truth):
        truth = truth.set_index("event_id").loc[found["event_id"]].reset_index()
        azimuth, _, range_m = ELLIPSOID.inv(
            *(t[c] for t in (found, truth) for c in ("longitude", "latitude"))
        )
        return found.assign(
            across_km=np.array(range_m) / 1000,
            towards_deg=azimuth,
            down_km=truth["depth_km"] - found["depth_km"],
            late_s=(pd.to_datetime(truth["time"]) - pd.to_datetime(found["time"])).dt.total_seconds(),
        )

    return compare
