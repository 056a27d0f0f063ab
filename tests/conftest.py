import gc
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
COSTLY_FIXTURES = ("noisy_posterior", "finished", "catalog_demo")
SLOW_FIXTURES = {"shared_data", "noisy_posterior", "catalog_demo"}

# The same examples on every run, and no test that depends on the clock.
settings.register_profile(
    "mtzrf", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("mtzrf")


def pytest_collection_finish():
    """The collector would otherwise walk every imported library again and again."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, and so those that share a costly fixture: each worker makes its own."""
    for item in items:
        shared = [name for name in COSTLY_FIXTURES if name in item.fixturenames]
        item.add_marker(pytest.mark.xdist_group(shared[0] if shared else item.path.stem))
        if item.path.parent.name == "science" or SLOW_FIXTURES & {*item.fixturenames}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data and reference answers beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data and reference answers are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def true_mantle():
    from mtzrf.synthetic import Discontinuity, mantle

    return mantle(Discontinuity(416, 10, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))


@pytest.fixture(scope="session")
def functions_of():
    """Make raw synthetic records over a profile, and take them to receiver functions."""
    from obspy import Stream

    import mtzrf
    from mtzrf.synthetic import make_study

    def make(profile, **plan):
        study = make_study(profile, **plan)
        stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
        return mtzrf.receiver_functions(stream, study.inventory(), study.catalog())

    return make


@pytest.fixture(scope="session")
def clean_stack(true_mantle, functions_of):
    import mtzrf

    return mtzrf.stack(functions_of(true_mantle, n_stations=3, n_events=30, noise=0.01))


@pytest.fixture(scope="session")
def noisy_functions(true_mantle, functions_of):
    """1,000 records with the noise of real ones."""
    return functions_of(true_mantle, n_stations=25, n_events=40, seed=1)


@pytest.fixture(scope="session")
def noisy_stack(noisy_functions):
    import mtzrf

    return mtzrf.stack(noisy_functions)


@pytest.fixture(scope="session")
def noisy_posterior(noisy_stack):
    import mtzrf

    return mtzrf.invert(noisy_stack)


STUMBLING_BLOCKS = [
    *"\"',;|\t\n\r\0\x1a<>[]{}()=#%*\\-. ", "", "0", "-1", "91", "1e999", "1e308", "1e-320", "nan", "inf",
    "null", "true", "[]", "{}", "[[]]", '""', "9" * 30, "9" * 400, "²", "٣", "é", "0001-01-01T00:00:00+14:00",
    "9999-12-31T23:59:60", "0001-01-01", "date,", "year,month,day,hour,min,", "(m)",
]  # fmt: skip


@pytest.fixture(scope="session")
def damaged():
    """The strategy for a text in which values, words or characters give way to what parsers stumble on."""

    @st.composite
    def texts(draw, text):
        for _ in range(draw(st.integers(1, 3))):
            pattern = draw(st.sampled_from([r"-?\d[\w.:-]*", r'"[^"]*"|\[[^][]*\]|\w+', r"(?s)."]))
            start, end = draw(
                st.sampled_from([found.span() for found in re.finditer(pattern, text)] or [(0, 0)])
            )
            odd = draw(st.sampled_from(STUMBLING_BLOCKS))
            put = [text[:start] + odd + text[end:], text[:start] + odd.rjust(end - start) + text[end:]]
            text = draw(
                st.sampled_from(
                    [*put, text[:start] + odd + text[start:], text[:end] + text[start:], text[:end]]
                )
            )
        return text

    return texts


@pytest.fixture
def read_or_refused(tmp_path):
    """Save each content that a strategy gives, and hold a reader to a result or a message of one line.

    Gives which of the two were seen: True for a result, and False for a message or a result of False.
    """
    from mtzrf.errors import InputError

    def outcomes(read, contents, examples=60, name="file"):
        seen, messages = set(), []

        @settings(max_examples=examples)
        @given(contents)
        def check(content):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            try:
                seen.add(read(tmp_path / name) is not False)
            except InputError as error:
                seen.add(False)
                messages.append(str(error))
                assert tmp_path.name in messages[-1]
                assert "\n" not in messages[-1]

        check()
        return seen

    return outcomes
