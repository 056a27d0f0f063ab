import numpy as np
import pandas as pd
import pytest
from obspy import Stream, Trace, UTCDateTime, read

from mtzrf.catalog import stressgram

ORIGIN = UTCDateTime(2020, 1, 1)
LAYERS = np.array([[0, 4.5, 2.6, 2.4], [2, 6, 3.5, 2.7], [20, 6.6, 3.8, 2.9], [35, 8, 4.5, 3.3]])


def band_passed(path):
    header = {"delta": 2, "starttime": ORIGIN - 400, "station": "A", "channel": f"LH{path.stem[-1]}"}
    trace = Trace(np.pad(read(path)[0].data.astype(float), 200, "edge"), header).detrend().taper(0.05)
    return trace.filter("bandpass", freqmin=1 / 50, freqmax=1 / 15, zerophase=True)


def test_a_whole_wavefield_at_the_surface_gives_its_own_stress_at_depth(tmp_path):
    """PyGRT integrates over wavenumber, and so has the body waves and overtones too."""
    pygrt = pytest.importorskip("pygrt")
    thickness_km = np.append(np.diff(LAYERS[:, 0]), 0)
    np.savetxt(tmp_path / "model", np.column_stack([thickness_km, LAYERS[:, 1:], np.full((4, 2), 1e5)]))
    peer = pygrt.PyModel1D(grn=tmp_path / "greens", modelpath=tmp_path / "model")
    both = {"calc_upar": True, "nthreads": 1}
    sampling = {"nt": 512, "dt": 2.0, "freqband": (-1, 0.14), "Length": 6, "k0": 1}
    peer.greenfn(depsrc=6, deprcv=[0, 25], dists=2000, print_log=False, **sampling, **both)
    source = {"scale": 1e27, "strike": 25, "dip": 70, "rake": 30, "integrate_order": 1}
    for depth_km in (0, 25):
        peer.syn(deprcv=depth_km, azimuth=0, output_path=tmp_path / str(depth_km), zne=True, **source, **both)

    table = stressgram(
        Stream([band_passed(tmp_path / f"0/{code}.sac") for code in "ZNE"]),
        pd.DataFrame({"time": [ORIGIN.datetime], "latitude": -2000 / 111.19493, "longitude": 0.0}),
        pd.DataFrame({"station": ["A"], "latitude": 0.0, "longitude": 0.0, "elevation_m": 0.0}),
        "0/90/0",
        25,
        model=pd.DataFrame(LAYERS, columns=["depth_km", "vp_km_s", "vs_km_s", "density_g_cm3"]),
        units="cm",
    ).stressgram.query("in_window and time_s % 2 == 0")

    downward = np.array([1, 1, -1])
    gradient = np.array([[band_passed(tmp_path / f"25/{a}{b}.sac").data for a in "nez"] for b in "NEZ"])
    gradient = (
        gradient[..., (table["time_s"] / 2 + 200).astype(int)] * np.outer(downward, downward)[..., None]
    )
    _, vp, vs, density = LAYERS[2]
    volume = np.eye(3)[..., None] * np.trace(gradient)
    stress_kpa = 1e6 * density * ((vp**2 - 2 * vs**2) * volume + vs**2 * (gradient + gradient.swapaxes(0, 1)))
    for name in ("nn", "ee", "dd", "ne", "nd", "ed"):
        expected = stress_kpa["ned".index(name[0]), "ned".index(name[1])]
        assert np.corrcoef(table[f"stress_{name}_kpa"], expected)[0, 1] > 0.97
        assert np.abs(table[f"stress_{name}_kpa"] - expected).max() < 0.02 * np.abs(stress_kpa).max()
