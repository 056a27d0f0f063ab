"""Models other than the three ramps, from raw records to the summary, the screen and the figures."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from rich.console import Console

import mtzrf
from mtzrf.cli import tables
from mtzrf.drawing.style import save_figure
from mtzrf.earth import reference_profile
from mtzrf.figures.pages import POSTERIOR_PAGES
from mtzrf.inversion import InversionSettings, invert_stacks
from mtzrf.inversion.posterior import budget_table, findings_of
from mtzrf.models import Model, Ramp
from mtzrf.storage import write_dataset
from mtzrf.synthetic import Discontinuity, mantle
from mtzrf.workflow.parallel import Workers

USUAL = Discontinuity(416, 10, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4)
SETTINGS = InversionSettings(chains=4, min_steps=10_000)
DROP = Ramp("590", depth_km=(550, 630), contrast_pct=(-10, 0))


def inverted(stack, model_in, settings=SETTINGS):
    [(_, posterior)] = invert_stacks({"SY": lambda: stack}, settings, 0, Workers(), model_in=model_in)
    assert isinstance(posterior, xr.DataTree), posterior
    return posterior


def with_ramp(stack, ramp, settings=SETTINGS):
    return inverted(stack, partial(settings.ramps_in, ramps=[*settings.prior.ramps(), ramp]), settings)


def on_screen(row):
    console = Console(width=100)
    with console.capture() as shown:
        console.print(tables.result(row))
    return " ".join(shown.get().split())


def drawn(posterior, folder):
    figures = {name: page(posterior) for name, page in POSTERIOR_PAGES.items()}
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    return figures


@pytest.mark.parametrize(
    ("ramp", "true"),
    [
        (Ramp("720", depth_km=(690, 745), contrast_pct=(0, 10)), Discontinuity(718, 10, 3.0)),
        (DROP, Discontinuity(588, 12, -3.0)),
        (Ramp("lvl", depth_km=(330, 400), contrast_pct=(-10, 0)), Discontinuity(362, 8, -4.0)),
    ],
    ids=["rise", "drop", "slow layer"],
)
def test_a_fourth_ramp_is_one_more_entry_in_the_list(functions_of, ramp, true, tmp_path):
    stack = mtzrf.stack(functions_of(mantle(*USUAL, true), n_stations=25, n_events=40, seed=1))
    write_dataset(tmp_path / "posterior.nc", with_ramp(stack, ramp), "posterior")
    posterior, name = xr.load_datatree(tmp_path / "posterior.nc"), ramp.name
    row = mtzrf.summarize(posterior).iloc[0]

    assert row[[f"detected_{name}", "detected_410", "detected_660", "converged"]].all()
    assert row[f"depth_{name}_km"] == pytest.approx(true.depth_km, abs=5)
    assert row[f"width_{name}_km"] == pytest.approx(true.width_km, abs=8)
    assert row[f"contrast_{name}_pct"] == pytest.approx(true.contrast_pct, abs=0.8)
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.8)
    assert row["thickness_km"] == pytest.approx(251, abs=5)
    assert posterior["arrivals"].to_dataset().sizes["arrival"] == 0
    # A slower upper mantle would delay every conversion alike.
    shifts = budget_table(posterior).set_index("source").loc["reference above 300 km"]
    assert shifts[f"depth_{name}_km"] == pytest.approx(shifts["depth_410_km"], rel=0.25)
    assert row[f"depth_{name}_km_sys"] > abs(shifts[f"depth_{name}_km"])

    assert f"{name} contrast (%) {row[f'contrast_{name}_pct']:.2f} ±" in on_screen(row)
    figures = drawn(posterior, tmp_path)
    captions = [text.get_text() for text in figures["profile.png"].axes[0].texts]
    assert sum(caption.startswith(f"depth {row[f'depth_{name}_km']:.1f} ±") for caption in captions) == 1
    assert f"{name}\ncontrast (%)" in [ax.get_ylabel() for ax in figures["traces.png"].axes]
    assert len(figures["pairs.png"].axes[0].get_xticks()) == 12


def test_a_fourth_ramp_that_is_not_there_is_not_detected(noisy_stack):
    posterior = with_ramp(noisy_stack, DROP, InversionSettings(chains=4, max_steps=10_000))
    row = mtzrf.summarize(posterior).iloc[0]
    assert not row["detected_590"]
    assert ("not_detected", "590") in [one[:2] for one in findings_of(posterior)]
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.8)


@pytest.mark.parametrize(
    "settings",
    [{"sampler": "emcee", "max_steps": 2500}, {"recipe": "thesis", "max_steps": 10_000}],
    ids=["emcee", "thesis"],
)
def test_the_other_samplers_take_a_fourth_ramp_too(functions_of, settings):
    profile = mantle(*USUAL, Discontinuity(588, 12, -3.0))
    stack = mtzrf.stack(functions_of(profile, n_stations=25, n_events=40, noise=0.3, seed=1))
    row = mtzrf.summarize(with_ramp(stack, DROP, InversionSettings(chains=4, **settings))).iloc[0]
    assert row["depth_590_km"] == pytest.approx(588, abs=5)
    assert row["width_590_km"] == pytest.approx(12, abs=4)
    assert row["contrast_590_pct"] == pytest.approx(-3, abs=0.8)


class HeatedReference(Model):
    """No ramps: heat sinks the reference's sharp 410 and lifts its 660."""

    def __init__(self, reference, join_km=300.0):
        super().__init__(reference, {"heat_k": (-300, 300)})
        depth_km = np.array([join_km, 410, 410, 660, 660, 760])
        sides = [reference.at(km, side) for km, side in zip(depth_km, ["below", "above"] * 3, strict=True)]
        self._unheated = np.column_stack([depth_km, sides])

    def evaluate(self, x):
        knots = self._unheated.copy()
        knots[:, 0] += x[0] * np.array([0, 0.1, 0.1, -0.06, -0.06, 0])
        return (0.0 if abs(x[0]) <= 300 else -np.inf), knots


def test_a_model_that_is_not_made_of_ramps_needs_only_its_knots(functions_of, tmp_path):
    profile = HeatedReference(reference_profile()).profile(np.array([120.0]))
    stack = mtzrf.stack(functions_of(profile, n_stations=3, n_events=20, noise=0.1))
    posterior = inverted(stack, HeatedReference, InversionSettings(chains=2, min_steps=2000, max_steps=2000))
    row = mtzrf.summarize(posterior).iloc[0]
    assert row["heat_k"] == pytest.approx(120, abs=5)
    assert 0 < row["heat_k_sd"] < 5 < row["heat_k_sys"]
    assert [one.code for one in findings_of(posterior) if one.code != "not_converged"] == ["apparent_depths"]
    assert f"heat_k {row['heat_k']:.4g} ±" in on_screen(row)
    assert drawn(posterior, tmp_path)["traces.png"].axes[0].get_ylabel() == "heat_k"
