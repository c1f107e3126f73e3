import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("ECGSPCA_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ECGSPCA_DATA to a folder of real recordings")
    return Path(folder).resolve()
