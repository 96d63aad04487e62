import warnings

import pandas as pd
import pytest

import lifeleft
from tests.fixtures.command_line import run_command


@pytest.fixture(scope="session")
def pumps_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("pumps") / "pumps.csv"
    run_command("simulate", "--out", path, "--devices", 6)
    return path


@pytest.fixture
def pumps(pumps_file):
    return pd.read_csv(pumps_file)


@pytest.fixture(scope="session")
def fitted(pumps_file):
    with warnings.catch_warnings(action="ignore"):
        return lifeleft.fit(pumps_file, kind="power", fails_above=7.1)


@pytest.fixture(scope="session")
def limited():
    return lifeleft.from_limit("vib_rms", fails_above=7.1)
