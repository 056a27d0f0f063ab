"""Tables of SKS splitting, in the layouts in which they are published."""

import pytest

from mtzrf.errors import InputError
from mtzrf.formats.sks import read_sks

PLAIN = "station,phi,dt\nAAA,-40,1.25\nAAA,,0\nBBB,62,0.8\n"
LAYOUTS = [
    PLAIN,
    "Table 2. Splitting\n\nStation\tφ (°)\tδt (s)\nAAA\t−40 ± 5\t1.25 ± 0.2\nAAA\tnull\tnull\nBBB\t62±11\t0.8+/-0.15\n",
    "Sta;Fast direction (deg);Delay time (ms);Null?\nAAA;-40;1250;No\nAAA;12;3900;Yes\nBBB;62;800;No\n",
    "station;phi;dt\nAAA;-40±2,5;1,25±0,1\nAAA;Null;\nBBB;62;0,8\nCCC;-;-\n",
    "id|Station|Latitude|Longitude|phi|dt|refID|Phase|pmax|pmin|dtmax|dtmin|remark\n"
    "1|AAA|1|2|-40|1.25|9|SKS| | | | |NULL\n"
    "2|AAA|1|2| | |9|SKKS| | | | |null\n3|BBB|3|4|62|0.8|9| | | | | | \n4|BBB|3|4|10|0.2|9|local S| | | | | \n",
    "sta baz phi_RC dt_RC phi_SC dt_SC quality\nAAA 10 -33 1.1 -40 1.25 good\nAAA 50 5 0.1 48 3.8 GoodNull\n"
    "BBB 10 60 0.7 62 0.8 fair-non-null\nBBB 90 10 2 20 3 poor\n",
    "STAT EVLA EVLO STLA STLO FAST DFAST TLAG DTLAG\nAAA 9 9 1 2 -40 3 1.25 0.1\nAAA 9 9 1 2 0 0 0 0\n"
    "BBB 9 9 3 4 62 3 0.8 0.1\n",
]


def read(tmp_path, text):
    (tmp_path / "sks.txt").write_text(text, encoding="utf-8")
    return read_sks(tmp_path / "sks.txt")


@pytest.mark.parametrize("text", LAYOUTS)
def test_every_layout_gives_the_same_rows(tmp_path, text):
    rows = read(tmp_path, text)
    assert rows[["station", "is_null"]].to_numpy().tolist() == [["AAA", False], ["AAA", True], ["BBB", False]]
    assert rows.loc[~rows["is_null"], ["fast_axis_deg", "delay_s"]].to_numpy().tolist() == [
        [-40, 1.25],
        [62, 0.8],
    ]
    assert set(rows["latitude"].dropna()) <= {1, 3}


def test_an_event_s_position_is_not_the_station_s(tmp_path):
    assert read(tmp_path, "sta,evla,evlo,phi,dt\nAAA,9,9,10,1\n")["latitude"].isna().all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,phi\nA,10\n", "no column is named delay_s or dt"),
        ("phi,dt\n10,1\n", "no column is named station or latitude"),
        ("station,phi,dt\nA,10,1200\n", "line 2"),
        ("station,dt,phi\nA,40,1.2\n", "line 2"),
        ("station,phi (rad),dt\nA,1,1.2\n", "rad"),
        ("station,phi,dt\nA,10,1\nB,,1\n", "line 3: has only one"),
        ("station,phi,dt\nA,10,1\n,20,1\n", "line 3: has no station"),
        ("station,phi,dt,null\nA,10,1,maybe\n", "write yes or no"),
        ("station,phi,dt,quality\nA,10,1,poor\n", "no usable row .1 are rated poor"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_damaged_table_is_read_or_refused(read_or_refused, damaged):
    assert read_or_refused(read_sks, damaged(LAYOUTS[2])) == {True, False}
