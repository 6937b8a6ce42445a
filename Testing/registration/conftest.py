import pytest

from convexmed import register
from Testing.registration.phantoms import bent, scan


@pytest.fixture(scope="session")
def fixed():
    return scan(bent)


@pytest.fixture(scope="session")
def moving():
    return scan(seed=1)


@pytest.fixture(scope="session")
def plain(fixed, moving):
    """The registration with default options."""
    return register(fixed, moving)
