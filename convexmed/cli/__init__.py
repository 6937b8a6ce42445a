"""The command `convexmed`.

A command's module has `add_arguments(parser)` and `run(options, console)`. It imports the library
inside `run`, so that help and a mistyped option answer at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module

from convexmed import __version__
from convexmed.cli.arguments import Parser
from convexmed.cli.console import Console
from convexmed.errors import ConvexMedError
from convexmed.limits import available_memory

BAD_INPUT = 2
INTERRUPTED = 130
_LIBRARY_BYTES = 300e6

_COMMANDS = {
    "segment": "grow a few strokes into a segmentation, with any priors on shape and volume",
    "denoise": "remove noise and keep the edges, by total variation",
    "register": "find the deformation that lines one scan up with another",
    "track": "follow motion through a sequence, and carry a segmentation with it",
}


def main(arguments: Sequence[str], console: Console | None = None) -> int:
    """Run one command line, given without the program's name, and return its exit status."""
    console = console or Console()
    try:
        _dispatch(list(arguments), console)
    except SystemExit:  # argparse has printed the help or the version
        return 0
    except KeyboardInterrupt:
        console.warn("convexmed: interrupted.")
        return INTERRUPTED
    except ConvexMedError as error:
        console.warn(f"convexmed: {error}")
        return BAD_INPUT
    except (MemoryError, ImportError, OSError, RuntimeError) as error:
        # Without memory, libraries fail to load and threads to start, each with an error of its own.
        if not isinstance(error, MemoryError) and available_memory() > _LIBRARY_BYTES:
            raise
        console.warn("convexmed: The memory ran out; crop or downsample the image, or close other programs.")
        return BAD_INPUT
    return 0


def _dispatch(arguments: list[str], console: Console) -> None:
    top = Parser(
        "convexmed",
        "Segmentation and registration of medical images by convex optimisation. "
        "Research software, not a medical device.",
    )
    top.add_argument("--version", action="version", version=f"convexmed {__version__}")
    commands = top.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    name = top.parse_args(arguments[:1]).command

    command = import_module(f"convexmed.cli.{name}")
    parser = Parser(f"convexmed {name}", _COMMANDS[name].capitalize() + ".")
    command.add_arguments(parser)
    command.run(parser.parse(arguments[1:]), console)
