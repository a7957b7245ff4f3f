import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.promises.release import SAME_ROUNDING

# numpy reads this when it is first imported.
os.environ |= SAME_ROUNDING

pytest_plugins = [
    "tests.support.broker",
    "tests.support.reference_cases",
    "tests.support.worker_fixtures",
]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Reference data that lives beside the checkout and is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "inputs").is_dir():
        pytest.skip("no reference data in ../shared")
    return folder
