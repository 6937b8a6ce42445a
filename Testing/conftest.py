from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from Testing.shared_data import DATA

# The same examples on every run, and no deadline, since a first call may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data() -> Path:
    if not DATA.is_dir():
        pytest.skip(f"the real scans are not in {DATA}; set CONVEXMED_DATA to their folder")
    return DATA
