from unittest import mock

import pytest

from mtzrf.catalog.sources.tensors import greens


@pytest.fixture(scope="package", autouse=True)
def greens_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("greens_cache")
    with mock.patch.object(greens, "user_cache_path", return_value=folder):
        yield folder
