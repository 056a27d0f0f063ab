"""Hypocentres and their errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.events import read_arrivals
from mtzrf.catalog.location.locating import Located, Network
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.catalog.tables import find_stations

_ERRORS = ["horizontal_error_km", "depth_error_km", "relative_error_horizontal_km", "relative_error_depth_km"]


def locate(
    picks: Any, stations: Any, model: Any, *, events: Any = None, jobs: int = 1, **settings: Any
) -> Located:
    """Locate the events of associated picks, in a model that varies only with depth.

    Each input is a table or a file. The picks need ``event_id, station, phase, time``; a ``probability`` is
    their weight. No starting location is needed, but ``events`` give one more place to search from, and keep
    their other columns. Picks that come in a catalog bring its magnitudes. The keywords are the settings under
    ``[locate]``.

    Returns four tables:

    - ``events``: ``event_id, time, latitude, longitude, depth_km, magnitude``; a ``status`` that is "located" or
      says what is wrong; the standard errors ``horizontal_error_km, minor_error_km, error_azimuth_deg,
      depth_error_km, time_error_s`` and the 95% range ``depth_low_km, depth_high_km``, which include the model's
      error; ``relative_error_horizontal_km, relative_error_depth_km, relative_error_time_s``, which do not; and
      ``rms_s, n_p, n_s, n_outliers, gap_deg, nearest_km``. An event with too few picks keeps its row, without a place.
    - ``picks``, with ``residual_s, distance_km, azimuth_deg, takeoff_deg, weight, outlier``.
    - ``model``, in which the events are located, if it is not the given one: with ``joint=True``, or if the picks
      reject the given one and ``hold_model`` is not set. Otherwise None.
    - ``station_terms``, which is None unless ``joint=True``.
    """
    return run.from_python("locate", picks, stations, model, events, jobs=jobs, **settings)


@step("read", "locate")
def run(call: Call, picks: Any, stations: Any, model: Any, events: Any = None) -> Result[Located]:
    if events is None:
        picks, events = read_arrivals(picks, call.settings.read)
    else:
        picks, events = call.picks(picks), call.events(events)
    stations, model = call.stations(stations, picks, every_site=True), Model(call, model, picks)
    network = Network(picks, stations, call.settings.locate, events)
    found = network.locate(model.fit(network.survey), call.work)
    found = found._replace(events=model.marked(found.events), picks=model.marked(found.picks))
    return Result(
        found, tables_of(found, *found._fields), _figures(found, stations, model.layers), _lines(found)
    )


def _figures(found: Located, stations: pd.DataFrame, layers: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.location import model_figure, residuals_figure
    from mtzrf.catalog.figures.seismicity import seismicity_figure

    picked = np.isin(
        np.arange(len(stations)), find_stations(found.picks["station"], list(stations["station"]))
    )
    yield "events.png", lambda: seismicity_figure(found.events, stations[picked], title="Located events")
    yield "residuals.png", lambda: residuals_figure(found.events, found.picks)
    if found.model is not None:
        yield "model.png", lambda: model_figure(layers, found.model, found.station_terms, found.events)


def _lines(found: Located) -> Iterator[str]:
    placed = found.events.dropna(subset="latitude")
    how = ", jointly with the model and station terms" * (found.station_terms is not None)
    how = how or ", in the refined model of model.csv" * (found.model is not None)
    yield f"{len(placed):,} of {len(found.events):,} events are located{how}."
    if len(used := found.picks["residual_s"][found.picks["weight"] > 0]):
        yield (
            f"The RMS residual is {np.sqrt(np.mean(used**2)):.3f} s, from {len(used):,} picks; outliers left "
            f"out: {found.picks['outlier'].sum():,}."
        )
        errors = placed[_ERRORS].median()
        yield (
            "Median standard errors, with the model's, are {:.2g} km horizontally and {:.2g} km in depth; relative to "
            "neighbours, {:.2g} and {:.2g} km.".format(*errors)
        )
