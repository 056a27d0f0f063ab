from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.earth import attenuation_of, conversion_delay, prem_q, reference_profile
from mtzrf.earth.chosen import chosen_reference
from mtzrf.errors import InputError
from mtzrf.inversion import InversionSettings
from mtzrf.migration import StackSettings
from mtzrf.workflow.fingerprint import fingerprint

TAUP = Path(obspy.__file__).parent / "taup" / "data"
AK135, DEPTH_KM = reference_profile(), np.arange(1.0, 900, 2)
CRATON = "depth_km,vp_km_s,vs_km_s\n0,6.2,3.6\n42,6.8,3.9\n42,8.3,4.7\n200,8.4,4.7\n250,8.5,4.65\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text)
        return str(tmp_path / "table.csv")

    return save


def test_obspys_tvel_of_ak135_is_ak135():
    own = chosen_reference("iasp91", str(TAUP / "ak135.tvel"))
    np.testing.assert_allclose(own.at(DEPTH_KM[DEPTH_KM > 35]), AK135.at(DEPTH_KM[DEPTH_KM > 35]))
    assert own.attenuation is None


@pytest.mark.parametrize(
    ("name", "jumps_km"),
    [
        ("prem.nd", (400, 670)),
        ("ak135f_no_mud.nd", (410, 660)),
        ("1066b.nd", (420, 671)),
        ("sp6.nd", (410, 660)),
    ],
)
def test_obspys_nd_files_give_their_jumps_and_their_q(name, jumps_km):
    own = chosen_reference("ak135", str(TAUP / name))
    assert [own.jump_km(km) for km in (410, 660)] == [(km, km) for km in jumps_km]
    rows = np.array(
        [line.split() for line in (TAUP / name).read_text().splitlines() if len(line.split()) == 6], float
    )
    qp, qs = own.attenuation.at(500)
    assert qs == pytest.approx(np.interp(500, rows[:, 0], rows[:, 5]))
    assert 2 < qp / qs < 3  # which a Vp/Vs of 2 gives; the Qκ of 1066b is 22 times its Qs


def test_prem_by_name_keeps_its_delays_without_a_jump_at_220_km():
    named, whole = chosen_reference("prem"), chosen_reference("ak135", str(TAUP / "prem.nd"))
    np.testing.assert_allclose(
        *(conversion_delay(one, [400, 670], 0.0576) for one in (named, whole)), atol=0.03
    )
    assert np.abs(np.diff(named.at(np.arange(36.0, 399))[1])).max() < 0.004
    assert named.at(400)[1] == pytest.approx(4.93259)


def test_a_table_of_the_lid_alone_fades_into_the_named_profile(saved):
    own = chosen_reference("ak135", saved(CRATON))
    assert own.at([36, 100, 250])[1] == pytest.approx([4.7, 4.7, 4.65])
    outside = DEPTH_KM[(DEPTH_KM < 35) | (DEPTH_KM > 350)]
    np.testing.assert_allclose(own.at(outside), AK135.at(outside))
    assert np.abs(np.diff(own.at(np.arange(36.0, 409))[1])).max() < 0.003


@given(st.floats(380, 440), st.floats(0, 30))
def test_the_gradients_of_the_model_are_those_on_either_side_of_the_references_own_jump(depth_km, width_km):
    table = AK135.table[(AK135.depth_km <= 300) | (AK135.depth_km >= 660)]
    ramp = [(depth_km - width_km / 2, 9.0, 4.85, 3.5), (depth_km + width_km / 2, 9.4, 5.1, 3.8)]
    rows = np.insert(table, np.searchsorted(table[:, 0], 301), ramp, axis=0)
    own = AK135.with_table(rows)
    model = InversionSettings().ramps_in(own)
    above, below = own.at(ramp[0][0], "above")[1], own.at(ramp[1][0])[1]
    assert own.jump_km(410) == pytest.approx((ramp[0][0], ramp[1][0]))
    knots = model.first_guess(0.1)
    assert knots[1, 2] == pytest.approx(
        above + (410 - ramp[0][0]) * (above - own.at(300)[1]) / (ramp[0][0] - 300), abs=1e-3
    )
    assert knots[2, 2] == pytest.approx(
        below + (410 - ramp[1][0]) * (5.61 - below) / (660 - ramp[1][0]), abs=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "depth_km,qs\n0,400\n250,400\n",
        "depth_km,qs\n0,0.0025\n250,0.0025\n",
        "Depth (m);Q_mu;note\n0;400;lid\n250000;400,0;base\n",
    ],
)
def test_a_q_table_holds_over_its_own_depths_of_the_mantle(saved, text):
    qp, qs = attenuation_of(chosen_reference("ak135", q_table=saved(text))).at(DEPTH_KM)
    within = (DEPTH_KM >= 35) & (DEPTH_KM < 250)
    np.testing.assert_allclose(qs, np.where(within, 400, prem_q(DEPTH_KM)[1]))
    np.testing.assert_allclose(qp[~within], prem_q(DEPTH_KM[~within])[0])
    assert ((qp[within] > 800) & (qp[within] < 1050)).all()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("depth,vp,vs\n0,6,3.5\n40,6.8,3.9\n", "no two depths in the mantle"),
        ("depth,vp\n40,8.1\n200,8.3\n", "line 2: vs_km_s at 40 km is missing"),
        ("depth,vp,vs\n40,8.1,4.5\n200,8.3,0.45\n", "line 3: vs_km_s at 200 km is 0.45"),
        ("depth,vp,vs\n200,8.3,4.5\n40,8.1,4.5\n", "from the top down"),
        ("depth,vp,vs\n300,8.6,4.7\n350,8.8,4.8\n", "from the Moho down"),
        ("depth,vp,vs\n40,8.1,4.5\n500,9.6,5.2\n", "within the transition zone"),
        ("depth,vp,vs\n40,8.1,4.5\n800,11.1,6.2\n", "no jump in Vs near 410"),
        ("thickness,vp,vs\n40,6.5,3.7\n200,8.3,4.6\n", "no column is named depth_km"),
    ],
)
def test_a_profile_that_cannot_serve_is_refused(saved, text, said):
    with pytest.raises(InputError, match=f"table.csv: .*{said}"):
        chosen_reference("ak135", saved(text))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("depth,qs\n0,2\n200,8\n", "not 1000/Q"),
        ("depth,qs\n100,300\n", "no range"),
        ("depth,qs\n200,300\n100,200\n", "from the top down"),
        ("depth,qs\n40000,300\n200000,300\n", "depth_m"),
        ("depth,qs,qp\n0,900,400\n200,900,400\n", "swapped"),
        ("0 300\n200 300\n", "add a line that names"),
        ("depth,qp\n0,900\n200,900\n", "no column is named qs"),
    ],
)
def test_a_q_table_that_cannot_serve_is_refused(saved, text, said):
    with pytest.raises(InputError, match=f"table.csv: .*{said}"):
        chosen_reference("ak135", q_table=saved(text))


def test_the_tables_are_named_files_and_enter_the_fingerprint():
    own = [StackSettings(**{name: "own.csv"}) for name in ("reference_table", "q_table")]
    assert [one.named_files() for one in own] == [[Path("own.csv")]] * 2
    assert len({*map(fingerprint, [*own, StackSettings(), StackSettings(reference="prem")])}) == 4
