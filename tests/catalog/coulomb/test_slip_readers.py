"""One fault, written by hand in each format."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.catalog import coulomb
from mtzrf.catalog.formats import slip as slip_module
from mtzrf.catalog.formats.slip import read_slip
from mtzrf.errors import InputError

# Two squares of 10 km that strike north and dip 30° from a depth of 2 km, with 1 and 2 m of slip at a rake of 120°.
FSP = """% Loc : LAT = 0.0 LON = 10.0 DEP = 4.5
% Mech : STRK = 0 DIP = 30 RAKE = 120 Htop = 2 km
% Invs : Dx = 10 km Dz = 10 km
% Invs : Ntw = 1 Nsg = 1
% Nsbfs = 2 subfaults
% Coordinates are given for top-center of each subfault or segment
% LAT LON X==EW Y==NS Z SLIP
-0.0450 10.0000 0.0 -5.0 2.0 1.0
0.0450 10.0000 0.0 5.0 2.0 2.0
"""
PARAM = """#Total number of fault_segments= 1
#Fault_segment = 1 nx(Along-strike)= 2 Dx= 10.00km ny(downdip)= 1 Dy= 10.00km
#Lon. Lat. Depth
10.0000 -0.09 2.0
10.0000 0.09 2.0
10.0778 0.09 7.0
10.0778 -0.09 7.0
#Lat. Lon. depth slip rake strike dip
-0.045 10.0389 4.5 100.0 120.0 0.0 30.0
0.045 10.0389 4.5 200.0 120.0 0.0 30.0
"""
INP = """A title
#reg1= 0 #reg2= 0 #fixed= 2 sym= 1
PR1= .300 PR2= .300 DEPTH= 7.5
E1= 0.520000E+06 E2= 0.520000E+06
FRIC= .200
# X-start Y-start X-fin Y-fin Kode rt.lat reverse dip angle top bot
xxx xxxxxxxxxx
1 0.0-10.0 0.0 0.0 100 0.5 0.8660 30.0 2.0 7.0 south part
1 0.0 0.0 0.0 10.0 100 1.0 1.7321 30.0 2.0 7.0
Map info
3 ---- zero lon = 10.0
6 ---- zero lat = 0.0
"""
TABLE = """lat,lon,depth,strike,dip,rake,length,width,slip (cm)
-0.045,10.0389,4.5,0,30,120,10,10,100
0.045,10.0389,4.5,0,30,120,10,10,200
"""
TEXTS = {"fsp": FSP, "param": PARAM, "inp": INP, "table": TABLE}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_slip(tmp_path / "model")

    return read


@pytest.mark.parametrize("kind", TEXTS)
def test_each_format_gives_the_fault_however_it_is_saved(read, kind, caplog):
    text = TEXTS[kind]
    for content in (text, text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.lower().encode())):
        found = read(content).in_degrees()
        assert found[["latitude", "longitude"]].to_numpy() == pytest.approx(
            np.array([[-0.045, 10.0389], [0.045, 10.0389]]), abs=1e-4
        )
        assert np.cos(np.radians(found["strike_deg"].to_numpy())) == pytest.approx(1)
        rest = found[["depth_km", "dip_deg", "rake_deg", "length_km", "width_km", "slip_m"]].to_numpy()
        assert rest == pytest.approx(np.array([[4.5, 30, 120, 10, 10, slip] for slip in (1, 2)]), rel=1e-4)
    assert not caplog.text


@given(along=st.floats(-0.5, 0.5), down=st.floats(-0.5, 0.5), east_deg=st.sampled_from([0, 169.97]))
def test_any_point_of_a_subfault_may_stand_for_it_in_a_param_file(tmp_path_factory, along, down, east_deg):
    head = PARAM.split("-0.045")[0].replace("10.0000", f"{10 + east_deg:f}")
    head = head.replace("10.0778", f"{(190.0778 + east_deg) % 360 - 180:f}")
    rows = [
        f"{north + 0.09 * along:f} {10.0389 + east_deg + 0.0778 * down:f} {4.5 + 5 * down:f} 100 120 0 30\n"
        for north in (-0.045, 0.045)
    ]
    (path := tmp_path_factory.mktemp("slip") / "model.param").write_text(head + "".join(rows))
    found = read_slip(path).in_degrees()
    assert found["latitude"].tolist() == pytest.approx([-0.045, 0.045], abs=1e-4)
    assert (found["longitude"] % 360).tolist() == pytest.approx([10.0389 + east_deg] * 2, abs=1e-4)
    assert found["depth_km"].tolist() == pytest.approx([4.5, 4.5], abs=1e-4)


@pytest.mark.parametrize(
    ("size", "modulus_gpa"),
    [("Mo = 1.8e19 Nm", 60), ("Mw = 6.77 Mo = -99", 60), ("Mo = 1e19 Nm", 32), ("Mw = 999", 32)],
)
def test_the_moment_of_an_fsp_file_gives_its_shear_modulus(tmp_path, size, modulus_gpa):
    (path := tmp_path / "model.fsp").write_text(f"% Size : {size}\n{FSP}")
    found = coulomb(path, "0/30/90", spacing_km=30).summary
    assert found["shear_modulus_gpa"] == pytest.approx(modulus_gpa, rel=0.01)


def test_a_moment_that_no_rock_gives_is_refused_and_an_inp_file_keeps_its_modulus(tmp_path, caplog):
    (path := tmp_path / "model").write_text(f"% Size : Mo = 1e26 Nm\n{FSP}")
    with pytest.raises(InputError, match="which no rock has"):
        coulomb(path, "0/30/90", spacing_km=30)
    path.write_text(INP.replace("A title", "with Mo = 1.8e+26 dyne-cm"))
    assert coulomb(path, "0/30/90", spacing_km=30, recentre=False).summary["shear_modulus_gpa"] == 20
    assert "its title implies 60" in caplog.text
    assert "recentre is no longer a setting" in caplog.text


def test_an_inp_file_gives_its_constants_and_its_openings(read):
    assert read(INP).stated == pytest.approx({"poisson": 0.3, "shear_modulus_gpa": 20, "friction": 0.2})
    found = read(INP.replace("100 0.5", "200 0.5").replace("100 1.0", "300 1.0")).patches
    assert list(found["opening_m"]) == [0.866, 1.0]
    assert list(found["slip_m"]) == [0.5, 1.7321]
    assert list(np.abs(found["rake_deg"])) == [180, 90]


def test_each_segment_of_an_fsp_file_has_its_own_plane_and_size(read):
    head, rows = FSP.replace("Nsg = 1", "Nsg = 2").replace("% Nsbfs = 2 subfaults\n", "").split("SLIP\n")
    first, second = rows.splitlines()
    found = read(
        f"{head}SLIP\n% SEGMENT # 1: STRIKE = 0 deg DIP = 30 deg\n{first}\n"
        f"% SEGMENT # 2: STRIKE = 10 deg DIP = 100 deg\n% Dx = 4 km Dz = 2 km\n{second}\n"
    ).patches
    shown = found[["strike_deg", "dip_deg", "rake_deg", "length_km", "width_km"]].to_numpy().tolist()
    assert shown == [[0, 30, 120, 10, 10], [190, 80, -120, 4, 2]]


@pytest.mark.parametrize(
    ("rake", "length_km", "width_km"), [(180, 58.9, 13.5), (90, 43.7, 18.2), (-90, 41.7, 20.4)]
)
def test_a_magnitude_gives_wells_and_coppersmiths_rectangle_with_its_moment(
    rake, length_km, width_km, caplog
):
    row = {"latitude": 0, "longitude": 0, "depth_km": 3, "strike": 0, "dip": 90, "rake": rake, "mw": 7.0}
    model = read_slip(pd.DataFrame([row]))
    found = model.patches.iloc[0]
    assert [found.length_km, found.width_km] == pytest.approx([length_km, width_km], abs=0.06)
    assert model.moment_nm(32) == pytest.approx(3.98e19, rel=1e-3)
    assert found.depth_km == pytest.approx(found.width_km / 2)
    assert "above the surface" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FSP.rsplit("0.0450", 1)[0], "1 subfaults where its header says 2"),
        (FSP.replace("2.0 2.0", "2.0 NaN"), "line 9: 'NaN' is not a number"),
        (FSP.replace("Dx = 10", "Dx = -99"), "length_km is -99"),
        (FSP.replace("RAKE = 120", "RAKE = 999"), "rake_deg is 999"),
        (FSP.replace("Nsg = 1", "Nsg = 2"), "1 of its 2 segments"),
        (PARAM.rsplit("0.045", 1)[0], "1 subfaults where its header says 2"),
        (PARAM.replace("10.0778 0.09 7.0\n", ""), "line 2: the segment has no outline"),
        (PARAM.replace("10.0389 4.5", "11.0389 4.5"), "outline is 111 km from"),
        (PARAM[:-8], "line 10: has 6 of 7"),
        (INP.replace(" 100 0.5", " 400 0.5"), "line 8: only Kode"),
        (INP.split("1 0.0 0.0")[0], "ends after 1 faults"),
        (INP.replace("0.520000E+06", "5.2E+10"), "in bar"),
        (TABLE.replace("4.5", "-4.5"), "positive down"),
        (TABLE.replace(",10,200", ",10,"), "line 3: has no size"),
        ("Dear colleague\n", "is not a slip model"),
    ],
)
def test_a_broken_model_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("% Size : LEN = 40 km WID = 10 km\n" + FSP, "cover 50%"),
        (FSP.replace("Coordinates are given for", ""), "does not say which point"),
        (INP.replace("#fixed= 2", "#fixed= 1"), "all are used"),
        (
            INP + "1 --- Start-x = -50\n2 --- Start-y = -50\n1 --- min. lon = 9\n4 --- min. lat = -1\n",
            "86.5 km apart",
        ),
    ],
)
def test_a_file_at_odds_with_itself_is_read_with_a_warning(read, caplog, text, doubt):
    assert len(read(text).patches) == 2
    assert doubt in caplog.text


def test_size_limits_hold_for_packed_files_too(read, monkeypatch):
    monkeypatch.setattr(slip_module, "MAX_SLIP_BYTES", 10_000)
    with pytest.raises(InputError, match="is over"):
        read(gzip.compress((FSP + "\n" * 20_000).encode()))
    monkeypatch.setattr(slip_module, "MAX_PATCHES", 1)
    with pytest.raises(InputError, match="over 1 subfaults"):
        read(FSP)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", TEXTS)
def test_a_damaged_file_gives_a_finite_model_or_an_input_error(damaged, read_or_refused, kind):
    def check(path):
        assert np.isfinite(read_slip(path).in_degrees().to_numpy()).all()

    assert read_or_refused(check, damaged(TEXTS[kind])) == {True, False}
