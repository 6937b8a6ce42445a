"""`./run bench`"""

import argparse
import json
import os
import platform
import re
from importlib import import_module
from pathlib import Path

from Testing.shared_data import DATA

PARTS = (
    "segmentation",
    "painting",
    "waiting",
    "segmentation_size",
    "desktop",
    "solvers",
    "registration",
    "registration_glands",
    "registration_radii",
    "registration_verdicts",
    "dicom_files",
)


def machine():
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = named[1] if named else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def main():
    parser = argparse.ArgumentParser(
        prog="./run bench", description="Accuracy and speed beside other tools. Use an idle machine."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default all")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases, to try the set-up")
    parser.add_argument("-o", dest="folder", type=Path, help="a folder for the figures as JSON, and plots")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is no part; choose from {', '.join(PARTS)}")
    if not DATA.is_dir():
        parser.error(f"the real scans are not in {DATA}; set CONVEXMED_DATA to their folder")
    if options.folder:
        options.folder.mkdir(parents=True, exist_ok=True)
    results = {"machine": machine()}
    print(results["machine"])
    for part in options.parts or PARTS:
        print(f"\n## {part}", flush=True)
        results[part] = import_module(f"Testing.benchmarks.{part}").run(options.quick)
        if options.folder:
            (options.folder / "figures.json").write_text(json.dumps(results, indent=1, default=float))
    if options.folder and "segmentation" in results:
        from Testing.benchmarks.plots import plot_segmentation

        plot_segmentation(results["segmentation"], options.folder / "segmentation.png")


if __name__ == "__main__":
    main()
