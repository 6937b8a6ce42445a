"""Where the real scans lie. Their licences keep them out of this repository."""

import os
from pathlib import Path

DATA = Path(os.environ.get("CONVEXMED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
