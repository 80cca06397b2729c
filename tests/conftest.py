import os
from pathlib import Path

import pytest


def unavailable(reason):
    """Skip a test whose outside reference is absent, or fail it where every reference is required."""
    if os.environ.get("GWASLEARNER_REQUIRE_REFERENCES"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def require():
    return lambda present, reason: present or unavailable(reason)


@pytest.fixture(scope="session")
def reference_data(require):
    """The folder of other people's files, which holds data/ and formats/."""
    folder = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", Path(__file__).parents[2] / "shared"))
    require((folder / "data").is_dir(), f"no reference data in {folder}; set GWASLEARNER_REFERENCE_DATA")
    return folder
