"""Green's functions: of a layered model, by the wavenumber integration of PyGRT and with a cache; or the user's own."""

import contextlib
import math
import os
import pathlib
import subprocess
import tempfile
from importlib import metadata

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from mtzrf.catalog.formats.greens import (
    FUNCTIONS,
    METRES_PER_NEWTON_METRE,
    GreensSet,
    read_function,
    read_greens,
    stated_motion,
)
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors.plan import (
    Path,
    Plan,
    as_displacement,
    band_pass,
    depths_around,
    passed_band,
)
from mtzrf.catalog.tables import Floats
from mtzrf.earth.density import usual_density_g_cm3
from mtzrf.errors import InputError
from mtzrf.formats import sac
from mtzrf.records.notices import some
from mtzrf.records.stretches import on_grid
from mtzrf.storage import atomic_write
from mtzrf.workflow.fingerprint import fingerprint

ALGORITHM = 2

_OPPOSITE = ("ZDS", "RDS", "TSS")  # in PyGRT, to Herrmann's
# For a model that gives none. They are usual for the crust, and of little effect at these periods.
_QP, _QS = 600.0, 300.0
_GREATEST_STEP = 0.02  # in speed, between the layers that stand for a gradient
_DEEPEST_KM = 900.0  # below any source
_SHALLOWEST_KM = 0.1  # the sum over wavenumbers converges ever more slowly towards the surface
_NEAR_SURFACE_KM = 2.001  # the shallowest of the usual depths
_LEAD, _TAIL, _BLOCK = 40, 50, 32  # samples
_HIGHEST_PER_CORNER = 2.5  # above it the band-pass leaves under 1%

_SETS_FOR_SPECTRUM = 30  # enough to show a filter's edges
_NEAR_KM, _NEAR_SHARE = 1.0, 0.05  # the error in distance that a station's shift makes up for


class LayeredGreens:
    """The free surface is the top of the model, or the stations' height if that is lower."""

    band_hz, supplied, motion = None, False, "displacement"

    def __init__(self, model: pd.DataFrame, height_km: float, settings: MomentTensorSettings) -> None:
        try:
            self._version = metadata.version("pygrt-kit")
        except metadata.PackageNotFoundError:
            raise InputError(
                "Computing Green's functions needs pygrt-kit, which is not installed; run "
                "pip install 'mtzrf[greens]', or give --greens a folder of your own"
            ) from None
        top_km = float(model["depth_km"].iloc[0])
        self._surface_km = max(top_km, min(-round(height_km, 1), 0.0))
        self._layers = uniform_layers(model, self._surface_km)
        self._depths_km = np.unique(settings.depths_km)
        if np.any(self._depths_km < self._surface_km + _SHALLOWEST_KM):
            raise InputError(
                f"A depth of {self._depths_km[0]:g} km is not under the model's surface; give depths of "
                f"{self._surface_km + _SHALLOWEST_KM:g} km or more"
            )

    def depths_km(self, depth_km: float) -> Floats:
        return self._depths_km if len(self._depths_km) else depths_around(depth_km, self._surface_km)

    def top_km(self, depths_km: Floats) -> float:
        """The surface, if a search of these depths has come as near it as any does; otherwise NaN."""
        return self._surface_km if depths_km[0] <= self._surface_km + _NEAR_SURFACE_KM else math.nan

    def functions(self, depths_km: Floats, paths: list[Path], plan: Plan, count: int) -> Floats:
        """Band-passed, by depth, path, function and sample from the origin."""
        # Steps of a 60th of the shortest wavelength let events share functions.
        step_km = plan.interval_s
        distances_km = [round(max(round(path.distance_km / step_km), 1) * step_km, 3) for path in paths]
        size = _BLOCK * math.ceil((_LEAD + count + _TAIL) / _BLOCK)
        velocity = np.array(
            [self._cached(depth_km - self._surface_km, distances_km, plan, size) for depth_km in depths_km]
        )
        # The cut in frequency rings, most of all at the ends.
        ends = np.minimum(np.arange(size), np.arange(size)[::-1] / 2) / (_LEAD / 2)
        velocity = velocity * np.sin(np.pi / 2 * np.minimum(ends, 1)) ** 2
        displacement = band_pass(velocity, plan.interval_s, plan.band_hz, integrals=1)
        return displacement[..., _LEAD : _LEAD + count] * METRES_PER_NEWTON_METRE

    def _cached(self, depth_km: float, distances_km: list[float], plan: Plan, size: int) -> list[Floats]:
        name = fingerprint(ALGORITHM, self._version, self._layers, plan.interval_s, size)
        folder = user_cache_path("mtzrf", appauthor=False) / "greens" / name / f"{depth_km:.3f}"
        found = {}
        for distance_km in set(distances_km):
            with contextlib.suppress(OSError, ValueError):
                stored = np.fromfile(folder / f"{distance_km:.3f}", "<f4")
                found[distance_km] = stored.reshape(len(FUNCTIONS), size).astype(float)
        if missing := sorted(set(distances_km) - set(found)):
            for distance_km, rows in zip(missing, self._compute(depth_km, missing, plan, size), strict=True):
                found[distance_km] = rows
                # Without a cache, a run is only slower.
                with (
                    contextlib.suppress(OSError, InputError),
                    atomic_write(folder / f"{distance_km:.3f}") as file,
                ):
                    rows.astype("<f4").tofile(file)
        return [found[distance_km] for distance_km in distances_km]

    def _compute(self, depth_km: float, distances_km: list[float], plan: Plan, size: int) -> Floats:
        """Ground velocity for a step in moment."""
        from pygrt.cli import find_grt  # type: ignore[import-untyped]

        # On a boundary, a source belongs to the layer below.
        depth_km += 0.001 * np.isclose(np.cumsum(self._layers[:, 0]), depth_km, rtol=0, atol=5e-4).any()
        # The rings of image sources are too far to be heard, and as far whichever distances are asked for.
        spacing_km = 2 * self._layers[:, 1].max() * size * plan.interval_s
        options = [
            *("-Mmodel", "-Oout", "-Rdistances", "-Ges", "-P1", "-s"),
            f"-D{depth_km:.4f}/0",
            f"-N{size}/{plan.interval_s:.10g}+a",  # +a keeps the lowest frequencies, without which the end drifts
            f"-H-1/{_HIGHEST_PER_CORNER * plan.band_hz[1]:.10g}",
            f"-E{-_LEAD * plan.interval_s:.10g}",
            f"-L{max(spacing_km / distances_km[-1], 4):.10g}",
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = pathlib.Path(name)
            np.savetxt(folder / "model", self._layers, "%.6f")
            np.savetxt(folder / "distances", distances_km, "%.3f")
            ran = subprocess.run(
                [find_grt(), "greenfn", *options], cwd=folder, capture_output=True, check=False
            )
            results = sorted(folder.glob("out/model_*"), key=lambda path: float(path.name.rpartition("_")[2]))
            if ran.returncode or len(results) != len(distances_km):
                said = " ".join((ran.stderr + ran.stdout).decode(errors="replace").split())
                raise RuntimeError(f"PyGRT failed at a depth of {depth_km:g} km: {said[:300]}")
            return np.array([[_read(result, name) for name in FUNCTIONS] for result in results], float)


def uniform_layers(model: pd.DataFrame, surface_km: float) -> Floats:
    """Rows of thickness, Vp, Vs, density, Qp and Qs from the surface down. Gradients become steps of 2% or less."""
    rows = []
    model = model[model["depth_km"] < _DEEPEST_KM]
    bottoms_km = [*model["depth_km"].iloc[1:], model["depth_km"].iloc[-1] + _DEEPEST_KM]
    for layer, bottom_km in zip(model.itertuples(), bottoms_km, strict=True):
        upper, lower = np.array(
            [[layer.vp_km_s, layer.vs_km_s], [layer.vp_bottom_km_s, layer.vs_bottom_km_s]]
        )
        steps = max(math.ceil(np.abs(np.log(lower / upper)).max() / _GREATEST_STEP), 1)
        edges_km = np.linspace(layer.depth_km, bottom_km, steps + 1).clip(surface_km)
        for n, thickness_km in enumerate(np.diff(edges_km)):
            vp, vs = upper + (lower - upper) * (n + 0.5) / steps
            given = np.array([layer.density_g_cm3, layer.qp, layer.qs])
            usual = float(usual_density_g_cm3(vp)), _QP, _QS
            if thickness_km > 1e-4:
                rows.append([thickness_km, vp, vs, *np.where(np.isnan(given), usual, given)])
    return np.array(rows)


def _read(folder: pathlib.Path, name: str) -> Floats:
    content = (folder / f"{name[1:]}{name[0]}.sac").read_bytes()
    samples = sac.parse(content, sac.byte_order(content) or "<")[1].astype(float)
    return -samples if name in _OPPOSITE else samples


class SuppliedGreens:
    """``band_hz`` is that to which their spectra show them to be filtered, if any; ``motion`` is what they state."""

    supplied = True

    def __init__(self, folder: str | os.PathLike[str], settings: MomentTensorSettings) -> None:
        sets = read_greens(folder, full=settings.tensor == "full")
        self._sets: dict[float, list[GreensSet]] = {}
        for one in sets:
            self._sets.setdefault(one.depth_km, []).append(one)
        if missing := [depth_km for depth_km in settings.depths_km if depth_km not in self._sets]:
            raise InputError(
                f"{folder}: has no Green's functions for a depth of {missing[0]:g} km; choose from "
                + some([f"{depth_km:g}" for depth_km in self._sets])
            )
        self._depths_km = np.unique(settings.depths_km or list(self._sets))
        sample = sets[:: 1 + len(sets) // _SETS_FOR_SPECTRUM]
        self.band_hz = passed_band(read_function(path) for one in sample for path in one.files.values())
        self.motion = stated_motion(sets[0].files["ZSS"])

    def top_km(self, depths_km: Floats) -> float:
        return 0.0 if depths_km[0] <= _NEAR_SURFACE_KM else math.nan

    def depths_km(self, depth_km: float) -> Floats:
        return self._depths_km

    def functions(self, depths_km: Floats, paths: list[Path], plan: Plan, count: int) -> Floats:
        """Band-passed, by depth, path, function and sample from the origin. NaN where there are none."""
        found = np.full((len(depths_km), len(paths), len(FUNCTIONS), count), np.nan)
        for depth_km, at_depth in zip(depths_km, found, strict=True):
            for path, rows in zip(paths, at_depth, strict=True):
                if one := self._nearest(depth_km, path):
                    for n, name in enumerate(FUNCTIONS):
                        rows[n] = self._sampled(one.files[name], plan, count) if name in one.files else 0
        return found

    def _nearest(self, depth_km: float, path: Path) -> GreensSet | None:
        """The set that is named for the station, or else the nearest in distance."""
        code, reach_km = (
            path.station.rpartition(".")[2].upper(),
            max(_NEAR_KM, _NEAR_SHARE * path.distance_km),
        )
        near = [one for one in self._sets[depth_km] if abs(one.distance_km - path.distance_km) <= reach_km]
        return min(
            near,
            key=lambda one: (code not in one.words, abs(one.distance_km - path.distance_km)),
            default=None,
        )

    def _sampled(self, file: str, plan: Plan, count: int) -> Floats:
        run = read_function(file)
        lead = max(round(run.start_s * run.rate_hz), 0)
        motion = plan.settings.greens_motion
        if plan.greens_filtered:
            run = as_displacement(run, motion, None)
        samples = np.pad(run.samples, (lead, 0), "constant" if plan.greens_filtered else "edge")
        run = run._replace(start_s=run.start_s - lead / run.rate_hz, samples=samples)
        if not plan.greens_filtered:
            run = as_displacement(run, motion, plan.band_hz)
        row = on_grid([run], 0.0, count, 1 / plan.interval_s, None)
        row[: np.argmax(np.isfinite(row))] = 0
        return row
