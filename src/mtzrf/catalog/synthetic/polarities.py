"""First motions: those of the swarm's largest events, and of random faults with known errors."""

import numpy as np
import pandas as pd

from mtzrf.catalog.synthetic.swarm import Swarm, double_couple, radiation, ray_axes


def largest_events(swarm: Swarm) -> pd.DataFrame:
    """The P arrivals of each fault's largest event. Their true faults are in the swarm's events."""
    largest = swarm.events["event_id"][swarm.events.groupby("fault")["magnitude"].idxmax()]
    arrivals = swarm.arrivals[swarm.arrivals["event_id"].isin(largest) & (swarm.arrivals["phase"] == "P")]
    columns = ["event_id", "station", "time", "polarity", "azimuth_deg", "takeoff_deg"]
    return arrivals[columns].sort_values(["event_id", "station"])


def random_polarities(
    random: np.random.Generator,
    n_events: int,
    n_stations: int,
    error_rate: float = 0.0,
    takeoff_error_deg: float = 0.0,
    shared_error_deg: float = 0.0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The polarities and the true faults, which lie evenly in every direction. Rays leave at 60 to 170°.

    Take-off angles err each on its own, and by a shift that all of an event's share.
    """
    faults = pd.DataFrame(
        {
            "strike_deg": random.uniform(0, 360, n_events),
            "dip_deg": np.degrees(np.arccos(random.random(n_events))),
            "rake_deg": random.uniform(-180, 180, n_events),
        }
    )
    event = np.repeat(np.arange(n_events), n_stations)
    azimuth_deg, takeoff_deg = random.uniform((0, 60), (360, 170), (len(event), 2)).T
    error_deg = (
        random.normal(0, takeoff_error_deg, len(event)) + random.normal(0, shared_error_deg, n_events)[event]
    )
    tensors = np.array([double_couple(*fault) for fault in faults.to_numpy()])[event]
    sign = np.sign(radiation(tensors, ray_axes(azimuth_deg, takeoff_deg + error_deg))[:, 0])
    polarities = {
        "event_id": event,
        "station": [f"S{n}" for n in range(n_stations)] * n_events,
        "polarity": np.where(random.random(len(event)) < error_rate, -sign, sign),
        "azimuth_deg": azimuth_deg,
        "takeoff_deg": takeoff_deg,
    }
    return pd.DataFrame(polarities), faults
