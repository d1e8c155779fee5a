import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of other people's problem files, which are never committed."""
    folder = os.environ.get("SDPGRID_TEST_DATA")
    if not folder:
        pytest.skip("SDPGRID_TEST_DATA does not name a folder with SDPLIB and other files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cases_dir():
    return Path(__file__).parent / "cases"
