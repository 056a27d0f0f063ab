import numpy as np
import pytest
from obspy.taup import TauPyModel

import mtzrf
from mtzrf.earth import reference_profile
from mtzrf.stacking.picks import picks
from mtzrf.stacking.prediction import band_gains
from mtzrf.synthetic import Crust

RANGES_KM = {"410": (375, 445), "660": (615, 705)}


def picked(stack):
    return picks(stack, RANGES_KM, np.random.default_rng(0))


def test_ak135_gives_taups_times_and_a_thicker_crust_adds_its_own_delay(functions_of):
    plan = {"n_stations": 2, "n_events": 16, "noise": 0.02}
    usual, thick = (
        picked(mtzrf.stack(functions_of(reference_profile(), **plan, crusts=crust)))
        for crust in (None, Crust(50, 6.3, 1.75))
    )
    arrivals = {
        one.name: one for one in TauPyModel("ak135").get_travel_times(0, 66.5, ["P", "P410s", "P660s"])
    }
    assert arrivals["P"].ray_param_sec_degree == pytest.approx(6.4, abs=0.05)

    def lag_s(*layers):
        return sum(km * (np.sqrt(vs**-2 - 0.0576**2) - np.sqrt(vp**-2 - 0.0576**2)) for km, vp, vs in layers)

    later_s = lag_s((50, 6.3, 3.6)) - lag_s((20, 5.8, 3.46), (15, 6.5, 3.85), (15, 8.04, 4.48))
    for name in RANGES_KM:
        # Dispersion about 1 Hz adds t* ln(1 / f) / π, where f is about 0.2 Hz and t* is 1.1% of the delay.
        expected_s = arrivals[f"P{name}s"].time - arrivals["P"].time
        assert usual[f"time_{name}_s"] == pytest.approx(expected_s * (1 + 0.011 * np.log(5) / np.pi), abs=0.1)
        assert thick[f"time_{name}_s"] - usual[f"time_{name}_s"] == pytest.approx(later_s, abs=0.15)


def with_spike(stack, height, noise=0.0):
    """A spike at 410 km, through the broadest band."""
    since_s = stack["delay_s"].values - stack["delay_s"].sel(depth_km=410).item()
    gain = band_gains(stack)[-1]
    pulse = np.cos(2 * np.pi * np.outer(since_s, stack["frequency_hz"])) @ gain / gain.sum()
    return stack.assign(amplitude=0 * stack["amplitude"] + height * pulse + noise)


def test_a_spike_keeps_its_height(noisy_stack):
    assert picked(with_spike(noisy_stack, 0.04))["amplitude_410"] == pytest.approx(0.04, rel=0.01)


def test_the_errors_are_the_spread_over_resamples_of_the_events(noisy_stack):
    found = [picked(with_spike(noisy_stack, 0.03, noise)) for noise in noisy_stack["noise_example"].values]
    for name in ("time_410_s", "amplitude_410"):
        assert 0.5 < np.std([one[name] for one in found], ddof=1) / found[0][f"{name}_sd"] < 2


def test_nothing_is_picked_where_the_records_are_masked(noisy_stack):
    found = picked(noisy_stack.assign(unmasked_share=(noisy_stack["depth_km"] < 600) * 1.0))
    assert np.isnan([found["time_660_s"], found["amplitude_660"]]).all()
    assert found["time_410_s"] == pytest.approx(picked(noisy_stack)["time_410_s"])


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("xa-southern-africa", {"time_410_s": (42.7, 0.5), "time_660_s": (66.6, 0.7)}),
        (
            "illinois-n41a",
            {
                "time_410_s": (43.38, 0.07),
                "time_660_s": (67.68, 0.1),
                "amplitude_410": (0.038, 0.004),
                "amplitude_660": (0.035, 0.004),
            },
        ),
        (
            "qb-nodes",
            {
                "time_410_s": (45.41, 1.46),
                "time_660_s": (69.02, 1.49),
                "amplitude_410": (0.015, 0.004),
                "amplitude_660": (0.012, 0.003),
            },
        ),
        ("china-mdj", {"time_410_s": (46.51, 0.12)}),
    ],
)
def test_real_records_give_the_picks_of_independent_code(shared_data, folder, expected):
    found = picked(mtzrf.stack(mtzrf.receiver_functions(shared_data / "teleseismic" / folder)))
    for name, (value, sd) in expected.items():
        assert found[name] == pytest.approx(value, abs=1.645 * np.hypot(sd, found[f"{name}_sd"]))
