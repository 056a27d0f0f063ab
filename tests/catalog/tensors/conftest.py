from unittest import mock

import pytest

from mtzrf.catalog.sources.tensors import layered


@pytest.fixture(scope="package", autouse=True)
def greens_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("greens_cache")
    with mock.patch.object(layered, "user_cache_path", return_value=folder):
        yield folder
