"""Real records that are too noisy or too few to show the transition zone."""

import pytest
from obspy.io.sac import SACTrace

import mtzrf


@pytest.mark.parametrize(("network", "seed"), [("8G", 1), ("8G", 3), ("EC", 0)])
def test_ecuador_is_inconclusive_whatever_the_seed(ecuador, network, seed):
    stack = mtzrf.stack(ecuador.isel(record=ecuador["network"].values == network), seed=seed)
    posterior = mtzrf.invert(stack, seed=seed, chains=4, min_steps=10_000, max_steps=10_000)
    assert "inconclusive" in posterior.attrs["warnings"]


@pytest.fixture(scope="module")
def ecuador(shared_data, tmp_path_factory):
    """With those that FuncLab rejected, so that there is noise enough to be mistaken for a signal."""
    folder = tmp_path_factory.mktemp("ecuador")
    for number, path in enumerate(sorted((shared_data / "teleseismic" / "ecuador-noisy").rglob("*.eqr"))):
        trace = SACTrace.read(path)
        trace.user8 = 1.0
        trace.write(str(folder / str(number)))
    return mtzrf.receiver_functions(folder)


def test_one_station_in_chile_has_too_few_records(shared_data):
    stack = mtzrf.stack(mtzrf.receiver_functions(shared_data / "teleseismic" / "pb01-chile"))
    row = mtzrf.summarize(mtzrf.invert(stack, chains=2, min_steps=1000, max_steps=1000)).iloc[0]
    assert "Too few records" in row["warnings"]
    assert not row[["detected_410", "detected_660", "reliable_contrast"]].any()
