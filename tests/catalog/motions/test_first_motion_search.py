import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from obspy.imaging.beachball import MomentTensor, aux_plane, mt2axes
from obspy.imaging.source import farfield

from mtzrf.catalog import polarity
from mtzrf.catalog.figures.sources import draw_beachball, project
from mtzrf.catalog.planes import Plane, fault_vectors, rotation_deg
from mtzrf.catalog.sources.motions import search
from mtzrf.catalog.synthetic.polarities import random_polarities
from mtzrf.errors import InputError

ANGLES = list(Plane._fields)


def apart_deg(first, second):
    return rotation_deg(*(fault_vectors(*np.array(one, float).T) for one in (first, second)))


def amplitude(strike, dip, rake, azimuth, takeoff):
    """Aki and Richards (2002), eq. 4.89."""
    d, r, a, i = np.radians(dip), np.radians(rake), np.radians(azimuth - strike), np.radians(takeoff)
    return (
        np.cos(r) * np.sin(d) * np.sin(i) ** 2 * np.sin(2 * a)
        - np.cos(r) * np.cos(d) * np.sin(2 * i) * np.cos(a)
        + np.sin(r) * np.sin(2 * d) * (np.cos(i) ** 2 - np.sin(i) ** 2 * np.sin(a) ** 2)
        + np.sin(r) * np.cos(2 * d) * np.sin(2 * i) * np.sin(a)
    )


def motions(fault, count=150):
    random = np.random.default_rng(1)
    azimuth, takeoff = random.uniform(0, 360, count), np.degrees(np.arccos(random.uniform(-1, 1, count)))
    sign = np.sign(amplitude(*fault, azimuth, takeoff))
    return pd.DataFrame({"polarity": sign, "azimuth_deg": azimuth, "takeoff_deg": takeoff})


@pytest.mark.parametrize("fault", [(0, 90, 0), (40, 85, 170), (160, 60, -90), (300, 25, 65), (10, 0, 30)])
def test_the_textbook_pattern_gives_its_fault_back(fault):
    [found] = polarity(motions(fault)).mechanisms.itertuples()
    plane = found.strike_deg, found.dip_deg, found.rake_deg
    assert apart_deg(plane, fault) < min(8, found.uncertainty_deg)
    assert found.quality == "A"
    other = found.auxiliary_strike_deg, found.auxiliary_dip_deg, found.auxiliary_rake_deg
    assert np.allclose(fault_vectors(*other), fault_vectors(*aux_plane(*plane)), atol=1e-6)


def test_a_tensor_that_obspy_radiates_gives_obspys_axes():
    north, east, down, ne, nd, ed = tensor = [0.5, -0.9, 0.4, 0.3, -0.45, 0.2]
    table = motions((0, 0, 0), 300)
    rays = search.ray_directions(table["azimuth_deg"], table["takeoff_deg"]).T
    # ObsPy's P displacement is outward where the tensor's quadratic form is positive.
    table["polarity"] = np.sign((farfield(tensor, rays, "P") * rays).sum(axis=0))
    [found] = polarity(table).mechanisms.itertuples()
    t, _, p = mt2axes(MomentTensor(down, north, east, nd, -ed, -ne, 0))
    for theirs, trend, plunge in (
        (t, found.t_trend_deg, found.t_plunge_deg),
        (p, found.p_trend_deg, found.p_plunge_deg),
    ):
        axes = search.ray_directions([theirs.strike, trend], [90 - theirs.dip, 90 - plunge])
        assert abs(axes[0] @ axes[1]) > np.cos(np.radians(12))


def test_the_grid_favours_no_orientation():
    normals, slips, _ = search._grid()
    for fault in [(0, 0, 0), (0, 90, 0), (30, 45, 90), (200, 70, -20)]:
        near = rotation_deg(fault_vectors(*fault), (normals, slips)) < 30
        # Haar's measure, four times over for a double couple's symmetry.
        assert near.mean() == pytest.approx(4 * (np.pi / 6 - 0.5) / np.pi, rel=0.04)


def test_the_uncertainty_holds_the_truth_nine_times_in_ten():
    table, truth = random_polarities(np.random.default_rng(0), 60, 24, 0.1, 10)

    def covered(count, **settings):
        found = polarity(table[table["event_id"] < count], **settings).mechanisms
        return np.mean(apart_deg(found[ANGLES], truth[:count]) <= found["uncertainty_deg"])

    assert 0.8 <= covered(60) < 1
    assert covered(20, error_rate=0.001, takeoff_sigma_deg=0) < 0.7


def test_random_signs_earn_no_good_grade():
    table, _ = random_polarities(np.random.default_rng(0), 12, 30, 0.5)
    assert set(polarity(table).mechanisms["quality"]) <= {"C", "D"}


def test_focmecs_rule_lists_the_mechanisms_with_few_errors(caplog):
    table = motions((40, 70, 120), 40)
    families = [polarity(table, allowed_errors=allowed).family for allowed in (0, 2)]
    for allowed, family in zip((0, 2), families, strict=True):
        signs = np.sign(amplitude(*family[ANGLES].to_numpy().T[..., None], *table.to_numpy().T[1:]))
        assert family["n_misfits"].tolist() == (signs != table["polarity"].to_numpy()).sum(axis=1).tolist()
        assert family["n_misfits"].max() == allowed
        assert family["share"].sum() == pytest.approx(1)
    assert len(families[0]) < len(families[1])
    torn = pd.concat([table, table[:1].assign(polarity=-table["polarity"])])
    assert set(polarity(torn, allowed_errors=0).family["n_misfits"]) == {1}
    assert "No mechanism has 0 errors" in caplog.text


def test_two_rival_mechanisms_are_not_averaged():
    rivals = (0, 90, 0), (45, 45, 90)
    normals, slips = fault_vectors(*np.array(rivals, float).T)
    normal, slip, _ = search._preferred(normals, slips, np.array([0.45, 0.55]))
    assert rotation_deg((normal, slip), fault_vectors(*rivals[1])) < 0.01


def test_doubtful_polarities_yield_to_sure_ones():
    sure, doubtful = motions((40, 70, 120), 40), motions((40, 70, -60), 80).assign(polarity_weight=0.1)
    assert apart_deg(polarity(pd.concat([sure, doubtful])).mechanisms[ANGLES], (40, 70, 120)) < 20


def test_what_is_left_out_is_accounted_for(caplog):
    table = motions((40, 70, 120), 12).assign(event_id="a", station=list("ABCDEFGHIJKL"))
    extra = [table[:1], table[1:2].assign(polarity=-table["polarity"]), table[:3].assign(event_id="b")]
    extra += [
        table[:1].assign(station="M", polarity=np.nan),
        table[:1].assign(station="N", takeoff_deg=np.nan),
    ]
    found = polarity(pd.concat([table, *extra]))
    assert found.polarities["reason"].value_counts().to_dict() == {
        "": 11,
        "too few polarities": 3,
        "contradicted": 2,
        "repeated": 1,
        "no polarity": 1,
        "no angles": 1,
    }
    assert found.mechanisms["n_polarities"].tolist() == [11, 3]
    assert found.mechanisms["strike_deg"].isna().tolist() == [False, True]
    assert "1 of 2 events have fewer than 6" in caplog.text
    with pytest.raises(InputError, match="the most is 3"):
        polarity(table[:3])


def test_a_reversed_station_is_named_and_has_no_say(caplog):
    table, _ = random_polarities(np.random.default_rng(0), 20, 30)
    is_reversed = table["station"] == "S7"
    without = polarity(table[~is_reversed]).mechanisms
    table.loc[is_reversed, "polarity"] *= -1
    found = polarity(table)
    assert "misfit at S7; check" in caplog.text
    assert set(found.polarities["reason"][is_reversed]) == {"station seems reversed"}
    pd.testing.assert_frame_equal(found.mechanisms, without)


def test_the_projection_keeps_area_with_north_up():
    rays = search.ray_directions([0, 90, 90, 90], [90, 60, 120, 0])
    assert np.allclose(project(rays), [[0, 0.5**0.5, -(0.5**0.5), 0], [1, 0, 0, 0]])


@pytest.mark.parametrize(
    ("tensor", "dark", "light"),
    [
        ([[0, 1, 0], [1, 0, 0], [0, 0, 0]], [(0.5, 0.5), (-0.5, -0.5)], [(-0.5, 0.5), (0.5, -0.5)]),
        ([[0, 0, 1e18], [0, 0, 0], [1e18, 0, 0]], [(0, 0.5)], [(0, -0.5)]),
        (np.diag([0, -1, 1]), [(0, 0), (0.5, 0), (0, 0.9)], [(0.58, 0)]),
        (np.eye(3), [(0, 0), (0.9, 0)], [(0.9, 0.9)]),
        (-np.eye(3), [], [(0, 0), (0.9, 0)]),
    ],
)
def test_a_beach_ball_is_dark_around_tension(tensor, dark, light):
    canvas = FigureCanvasAgg(Figure(figsize=(2, 2)))
    ax = canvas.figure.add_axes((0, 0, 1, 1))
    draw_beachball(ax, tensor)
    canvas.draw()
    x, y = ax.transData.transform([*dark, *light]).astype(int).T
    assert list(np.asarray(canvas.buffer_rgba())[::-1][y, x, 0] < 128) == [True] * len(dark) + [False] * len(
        light
    )
