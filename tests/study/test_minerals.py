"""Olivine, temperature and the tomographic Vs in an output folder."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.inversion.summary import in_words
from mtzrf.migration import StackSettings
from mtzrf.storage import read_tree
from mtzrf.study.folder import StudyFolder
from mtzrf.study.summary import with_vs_anomalies


def test_new_settings_reach_the_summary_and_the_screen_without_sampling(command, out, tmp_path):
    path, config = out / "arrays/SY/posterior.nc", tmp_path / "minerals.toml"
    before, written = pd.read_csv(out / "summary.csv").iloc[0], path.stat().st_mtime_ns
    config.write_text('[mineral_physics]\ntrusted_profile = "ak135"\nreference_depth_km = 410\n')
    ended = command("invert", out, "--config", config)
    assert (ended.status, path.stat().st_mtime_ns) == (0, written)

    after = pd.read_csv(out / "summary.csv")
    assert np.isnan(before["temperature_anomaly_dry_k"])
    assert after["temperature_anomaly_dry_k"].item() == pytest.approx(
        10.5 * (before["depth_410_km"] - 410), abs=0.01
    )
    assert all(label in ended.out for label in ("olivine, dry", "elastic ±", "dT, wet", "dT, 660-410"))
    ours = mtzrf.summarize(read_tree(path, "posterior"), trusted_profile="ak135", reference_depth_km=410)
    pd.testing.assert_frame_equal(ours.round(4), after)


def test_the_vs_anomaly_is_the_tomographys_mean_around_the_410(out, tmp_path):
    summary, path = pd.read_csv(out / "summary.csv"), tmp_path / "model.nc"

    def row(north_deg=None):
        if north_deg is not None:
            depth_km, degrees = np.arange(100.0, 801, 50), np.arange(-20.0, 21, 2)
            latitude, longitude = (
                degrees + summary["latitude"][0] + north_deg,
                degrees + summary["longitude"][0],
            )
            dvs = (depth_km[:, None, None] - 550) / 100 * np.ones((21, 21))
            grid = {"depth": depth_km, "latitude": latitude, "longitude": longitude}
            xr.Dataset({"dvs": (tuple(grid), dvs, {"units": "percent"})}, grid).to_netcdf(path)
        settings = StackSettings(tomography={"files": [str(path)], "relative_to": "ak135"})
        return in_words(
            with_vs_anomalies(summary.copy().assign(findings=[[]]), StudyFolder(out), settings)
        ).iloc[0]

    gone, elsewhere, here = row(), row(30), row(0)
    assert here["vs_anomaly_410_pct"] == pytest.approx(-1.5, abs=0.001)
    assert here["warnings"] == ""
    assert np.isnan([gone["vs_anomaly_410_pct"], elsewhere["vs_anomaly_410_pct"]]).all()
    assert "no longer be read" in gone["warnings"]
    assert "covers 0%" in elsewhere["warnings"]
    here.to_frame().T.to_csv(out / "summary.csv", index=False)
    path.unlink()
    assert row().equals(here)
