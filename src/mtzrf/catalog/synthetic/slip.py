"""An earthquake beside the swarm, for the examples of static stress."""

import numpy as np
import pandas as pd

from mtzrf.catalog.synthetic.swarm import START, Swarm
from mtzrf.earth.geodesy import destination_km
from mtzrf.workflow.fingerprint import generator

_PLANE, _MAGNITUDE, _DEPTH_KM = (40.0, 90.0, 180.0), 5.5, 8.0
_N_EVENTS, _DAYS, _REACH_KM = 3000, 100.0, (6.0, 20.0)
_FRICTION, _DOUBLING_KPA, _MOST_DOUBLINGS = 0.4, 4.0, 2.0


def mainshock(swarm: Swarm) -> pd.DataFrame:
    fault = swarm.faults.iloc[0]
    latitude, longitude = destination_km(fault["latitude"], fault["longitude"], _PLANE[0], 7)
    row = {"latitude": float(latitude), "longitude": float(longitude), "depth_km": _DEPTH_KM}
    return pd.DataFrame([row | dict(zip(("strike_deg", "dip_deg", "rake_deg"), _PLANE, strict=True))]).assign(
        magnitude=_MAGNITUDE
    )


def true_stress(swarm: Swarm) -> pd.DataFrame:
    """Events at the mainshock's depth, with the Coulomb stress of a point source in a whole Poisson solid.

    Their rate is even for 100 days before the swarm's first day, and follows that stress for 100 days more.
    """
    random, source = generator(swarm.seed, "slip"), mainshock(swarm).iloc[0]
    azimuth = random.uniform(0, 2 * np.pi, _N_EVENTS)
    range_km = np.sqrt(random.uniform(_REACH_KM[0] ** 2, _REACH_KM[1] ** 2, _N_EVENTS))
    # On planes parallel to a vertical right-lateral source, at an angle from its strike.
    angle = azimuth - np.radians(_PLANE[0])
    scale_kpa = 10 ** (1.5 * _MAGNITUDE + 9.1) / (4 * np.pi * (1e3 * range_km) ** 3) / 1e3
    shear = scale_kpa * (5 / 3 - 5 * np.sin(2 * angle) ** 2)
    normal = scale_kpa * np.sin(2 * angle) * (10 * np.sin(angle) ** 2 - 2)
    stress_kpa = shear + _FRICTION * normal
    doublings = np.clip(stress_kpa / _DOUBLING_KPA, -_MOST_DOUBLINGS, _MOST_DOUBLINGS)
    after = random.uniform(size=_N_EVENTS) < 1 / (1 + 2**-doublings)
    days = np.where(after, 1, -1) * random.uniform(0, _DAYS, _N_EVENTS)
    latitude, longitude = destination_km(
        source["latitude"], source["longitude"], np.degrees(azimuth), range_km
    )
    events = {
        "time": START.floor("D") + pd.to_timedelta(np.round(86400 * days), "s"),
        **{"latitude": latitude, "longitude": longitude, "depth_km": _DEPTH_KM, "coulomb_kpa": stress_kpa},
    }
    return pd.DataFrame(events).sort_values("time", ignore_index=True)
