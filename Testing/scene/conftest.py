from importlib.util import find_spec

import pytest


@pytest.fixture
def scene():
    from Testing.scene.headless import new_scene

    return new_scene()


class _NeedsTheWheel(pytest.Module):
    def collect(self):
        pytest.skip("the slicer-core wheel is not installed, so the scene layer is NOT tested")


def pytest_pycollect_makemodule(module_path, parent):
    if find_spec("slicer_core") is None:
        return _NeedsTheWheel.from_parent(parent, path=module_path)
    return None
