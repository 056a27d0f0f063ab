import itertools
from types import SimpleNamespace

import pandas as pd
import pytest


@pytest.fixture
def models(shared_data):
    return shared_data / "local" / "finite_fault_coulomb"


@pytest.fixture
def run_coulomb(catalog_command, tmp_path):
    """The command in this process, with any tables among its words saved first."""
    count = itertools.count()

    def saved(word):
        if isinstance(word, pd.DataFrame):
            word.to_csv(path := tmp_path / f"table{next(count)}.csv", index=False)
            return str(path)
        return str(word)

    def run(*words):
        folder = tmp_path / f"run{next(count)}"
        ended = catalog_command("coulomb", *map(saved, words), "-o", folder, status=None)
        assert ended.status in (0, 2), ended.said
        stress = None if ended.status else pd.read_csv(folder / "stress.csv")
        return SimpleNamespace(stress=stress, folder=folder, said=ended.said)

    return run
