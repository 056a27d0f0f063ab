"""Real archives against published geometry and ObsPy's own processing."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.signal.rotate import rotate2zne, rotate_ne_rt

from mtzrf.earth import direct_p
from mtzrf.records import TIME_S, cut, index_files

KM_PER_DEG = 111.195


def gathers(folder):
    return [cut(batch) for batch in index_files(folder).batches()]


def assert_geometry(records, reference):
    np.testing.assert_allclose(records.distance_deg, reference.distance_deg, atol=2e-3)
    np.testing.assert_allclose(records.event_depth_km, reference.depth_km, atol=0.06)
    # The references use the ellipsoid for azimuth, and iasp91 for slowness.
    turn_deg = records.back_azimuth_deg.to_numpy() - reference.back_azimuth_deg.to_numpy()
    assert abs((turn_deg + 180) % 360 - 180).max() < 0.25
    np.testing.assert_allclose(records.slowness_s_km * KM_PER_DEG, reference.slowness_s_deg, atol=0.06)


def assert_same_as_obspy(record, zrt, stream, directions):
    p_time = obspy.UTCDateTime(str(record.event_time)) + float(
        direct_p(record.distance_deg, record.event_depth_km)[0]
    )
    inside = abs(TIME_S - 50) < 100
    arguments = []
    for trace in stream.slice(p_time - 120, p_time + 180).copy():
        # This filter is flat to a part in a million over the band that is compared.
        trace.detrend().filter("lowpass", freq=2.0, corners=8, zerophase=True)
        trace.interpolate(5, "lanczos", starttime=p_time + TIME_S[inside][0], npts=inside.sum(), a=20)
        arguments += [trace.data, *directions(trace)]
    z, north, east = rotate2zne(*arguments)
    for pair in zip(zrt[:, inside], (z, *rotate_ne_rt(north, east, record.back_azimuth_deg)), strict=True):
        traces = (obspy.Trace(samples, {"delta": 0.2}).detrend("linear").taper(0.05) for samples in pair)
        ours, theirs = (trace.filter("lowpass", freq=0.8, corners=8, zerophase=True).data for trace in traces)
        assert abs(ours - theirs).max() < 5e-4 * abs(theirs).max()


def test_southern_africa(shared_data):
    folder = shared_data / "teleseismic/xa-southern-africa"
    found = gathers(folder)
    records = pd.concat([gather.records for gather in found])
    reference = pd.read_csv(folder / "reference/pairs.csv").sort_values(["event", "station"])
    assert (
        records[["event", "station"]].to_numpy().tolist()
        == reference[["event", "station"]].to_numpy().tolist()
    )
    assert_geometry(records, reference)
    assert (records.start_s < -59).all()
    # One record shows no P, and is cut at its first clear arrival, 48 s later.
    assert records.end_s[records.end_s != 160].tolist() == [pytest.approx(180 - 48, abs=1)]

    zrt = np.concatenate([gather.zrt for gather in found])
    for row in [0, 100, np.flatnonzero(records.station == "XA.SA75")[0]]:  # SA75's channel names mislead
        record = records.iloc[row]
        stream = obspy.read(folder / "waveforms" / record.event / f"{record.station}.*")
        assert_same_as_obspy(record, zrt[row], stream, lambda t: (t.stats.sac.cmpaz, t.stats.sac.cmpinc - 90))


def test_chile(shared_data):
    folder = shared_data / "teleseismic/pb01-chile"
    found = gathers(folder)
    records = pd.concat([gather.records for gather in found])
    assert_geometry(records, pd.read_csv(folder / "geometry.csv").dropna().sort_values("origin_time"))
    assert [cause for gather in found for cause in gather.rejected.cause] == ["distance"] * 6

    zrt = np.concatenate([gather.zrt for gather in found]) * 629145000.0
    stream = obspy.read(folder / "example_data.mseed")
    directions = {"BHZ": (0, -90), "BHN": (0, 0), "BHE": (90, 0)}
    for row in range(len(records)):
        assert_same_as_obspy(records.iloc[row], zrt[row], stream, lambda t: directions[t.stats.channel])
