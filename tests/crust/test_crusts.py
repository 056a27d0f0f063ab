import numpy as np
import pytest
from scipy.fft import irfft

import mtzrf
from mtzrf.crust import CrustalResponse, read_crusts
from mtzrf.crust.response import Crust
from mtzrf.earth import reference_profile
from mtzrf.receiver import FREQUENCY_HZ
from mtzrf.receiver.frames import in_frame
from mtzrf.stacking import crust_table, predict
from mtzrf.synthetic import Cover, ice, sediment
from mtzrf.synthetic import Crust as TrueCrust

PLACES = {"XA.A": (-20.0, 25.0, 1000.0), "XA_1997.B": (-21.0, 179.9, 0.0), "YY.C": (40.0, 10.0, 0.0)}


def beneath(crust, elevation_m=0.0, slowness=0.06):
    block = {"station": "S", "slowness_s_km": slowness, "elevation_m": elevation_m, "frame_tilt": 0.0}
    return CrustalResponse(reference_profile().down_to(300), 364).with_crusts({"S": ((1.0, crust),)})(
        {k: np.array([v]) for k, v in block.items()}
    )


def lag(vp, vs, slowness=0.06):
    return np.sqrt(vs**-2 - slowness**2) - np.sqrt(vp**-2 - slowness**2)


def test_a_thick_high_crust_adds_its_closed_form_delay():
    crust_s = 60 * lag(6.3, 6.3 / 1.8)
    replaced_s = 20 * lag(5.8, 3.46) + 15 * lag(6.5, 3.85) + (60 - 4 - 35) * lag(8.04, 4.48)
    found_s = beneath(Crust(60, 6.3, 1.8), elevation_m=4000).delay_s.item()
    assert found_s == pytest.approx(crust_s - replaced_s, abs=1e-3)


def test_a_cover_repeats_a_conversion_inverted_after_its_two_way_s_time():
    transfer = beneath(Crust(35, ice_km=3)).transfer[0] * np.exp(-((FREQUENCY_HZ[:364] / 0.6) ** 2))
    pulse, time_s = irfft(transfer, 15360), np.arange(15360) * 0.02
    assert time_s[pulse.argmax()] % 307.2 < 0.06
    assert time_s[pulse.argmin()] == pytest.approx(6 * np.sqrt(1.95**-2 - 0.06**2), abs=0.25)


def test_another_frame_is_the_rotated_ratio_to_a_constant():
    ratio, angle = np.array([[0.3, 0.5 + 0.2j, 0.1 - 0.3j]]), 0.35
    q_over_l = (ratio * np.cos(angle) - np.sin(angle)) / (np.cos(angle) + ratio * np.sin(angle))
    stored, slope = in_frame(ratio, np.tan([angle]), np.tan([angle]))
    np.testing.assert_allclose(stored, np.tan(angle) + q_over_l / np.cos(angle) ** 2, rtol=1e-6)
    nudged = in_frame(ratio + 1e-6, np.tan([angle]), np.tan([angle]))[0]
    np.testing.assert_allclose((nudged - stored) / 1e-6, slope, rtol=1e-4)


@pytest.fixture(scope="module")
def varied(true_mantle, functions_of):
    crusts = [
        TrueCrust(27, 6.1, 1.82),
        TrueCrust(48, 6.5, 1.72, elevation_m=1800),
        TrueCrust(68, 6.2, 1.76, elevation_m=4500),
        TrueCrust(36, cover=sediment(1.5)),
        TrueCrust(40, cover=ice(2.6), elevation_m=2900),
    ]
    return crusts, functions_of(true_mantle, n_stations=5, n_events=20, noise=0.05, crusts=crusts)


def test_each_stations_crust_is_found_and_only_unusual_ones_are_doubted(varied, true_mantle):
    crusts, functions = varied
    stack = mtzrf.stack(functions)
    table = crust_table(stack)
    np.testing.assert_allclose(table["thickness_km"], [crust.thickness_km for crust in crusts], rtol=0.04)
    np.testing.assert_allclose(table["vp_vs"], [crust.vp_vs for crust in crusts], atol=0.03)
    np.testing.assert_allclose(table["sediment_km"], [0, 0, 0, 1.5, 0], atol=0.2)
    np.testing.assert_allclose(table["ice_km"], [0, 0, 0, 0, 2.6], atol=0.1)
    assert table["doubt"].tolist() == ["", "", "thick crust", "sediment", "ice"]

    def misfit(stack):
        return (stack["amplitude"] - predict(stack, true_mantle)).sel(depth_km=slice(310, 750))[-1].std()

    assert misfit(stack) < 0.025 * stack["amplitude"][-1].sel(depth_km=slice(400, 430)).max()
    assert misfit(mtzrf.stack(functions, crust={"estimate": False}, delay_scatter=False)) > 4 * misfit(stack)


def test_a_wrong_table_is_obeyed_and_doubted(varied, tmp_path, caplog):
    (tmp_path / "crust.csv").write_text("station,thickness_km,ice_km,sediment_km\nS005,40,0,0\n")
    table = crust_table(mtzrf.stack(varied[1], crust={"table": tmp_path / "crust.csv"}))
    assert table.iloc[4][["source", "thickness_km", "ice_km", "doubt"]].tolist() == [
        "table",
        40,
        0,
        "ill-fitting",
    ]
    assert "no row for 4 of 5 stations" in caplog.text


def test_a_sediments_q_is_fitted(true_mantle, functions_of, tmp_path):
    slow = TrueCrust(35, cover=Cover(2, 2.0, 0.6, 2.0, qs=150))
    functions = functions_of(true_mantle, n_stations=1, n_events=30, noise=0.05, crusts=slow)
    (tmp_path / "crust.csv").write_text("sediment_km,vs_sed\n2,0.6\n")
    table = crust_table(mtzrf.stack(functions, crust={"table": tmp_path / "crust.csv"}))
    assert table["sediment_qs"].item() == pytest.approx(150, rel=0.3)


def test_a_thick_crust_that_is_not_estimated_is_doubted(varied):
    table = crust_table(mtzrf.stack(varied[1], crust={"estimate": False}))
    assert table["doubt"].tolist() == ["", "", *["ill-fitting"] * 3]


def test_stations_over_the_references_crust_all_keep_it(noisy_stack):
    assert set(crust_table(noisy_stack)["source"]) == {"reference"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Sta;H (km);kappa\na;41,5;1,78\n", {"XA.A": {"thickness_km": 41.5, "vp_vs": 1.78}}),
        ("station,sediment_km,sediment_vs\nXA_A,0,0\n", {"XA.A": {"sediment_km": 0}}),
        ("network,station,ice_m\nXA,B,2500\nZZ,C,10\n", {"XA_1997.B": {"ice_km": 2.5}}),
        (
            "station,moho_km,vp,vs\nXA.A,40,6.4,3.2\n",
            {"XA.A": {"thickness_km": 41, "vp_km_s": 6.4, "vp_vs": 2}},
        ),
        ("lat lon sediment\n-21.5 -179.5 1\n-21.5 178 2\n0 0 3\n", {"XA_1997.B": {"sediment_km": 1}}),
        (
            "station,ice_km\n,1\nC,2\n",
            {"XA.A": {"ice_km": 1}, "XA_1997.B": {"ice_km": 1}, "YY.C": {"ice_km": 2}},
        ),
    ],
)
def test_a_table_finds_its_stations(tmp_path, text, expected):
    (tmp_path / "crust.csv").write_text(text)
    assert read_crusts(tmp_path / "crust.csv", PLACES) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("station,depth\nA,3\n", "describes no crust"),
        ("station,ice_km\nA,1\na,2\n", "line 3: station A is listed twice"),
        ("vp_vs,ice_km\n1.7,1\n1.8,2\n", "line 3: has no station and no position"),
        ("station,thickness_km,sediment_km\nA,5,6\n", "line 2: the crust is no thicker"),
        ("station,sediment_vp,sediment_vs\nA,1.3,3\n", "order of the columns"),
        ("station,thickness_km\nA,400\n", "line 2"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, words):
    (tmp_path / "crust.csv").write_text(text)
    with pytest.raises(mtzrf.InputError, match=f"crust.csv.*{words}"):
        read_crusts(tmp_path / "crust.csv", PLACES)
