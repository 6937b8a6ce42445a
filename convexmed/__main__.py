"""`python -m convexmed` is the command `convexmed`."""

from convexmed.cli.process import run_and_exit

run_and_exit()
