"""The self-test. It needs no network, and works the real panel on simulated scans."""

from ConvexRegLib.SelfTest.FaultTests import FaultTests
from ConvexRegLib.SelfTest.ModeTests import ModeTests
from ConvexRegLib.SelfTest.PanelTests import PanelTests


class ConvexRegTest(ModeTests, PanelTests, FaultTests):
    """Each test closes the scene first."""
