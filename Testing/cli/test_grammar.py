import contextlib
import io
import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from convexmed import InputError, __version__
from convexmed.cli import segment
from convexmed.cli.arguments import Parser
from convexmed.cli.console import Console, millilitres
from convexmed.cli.priors import FORMS, parse_prior
from convexmed.progress import COMPILING
from convexmed.segmentation.priors import Group, MinThickness, Order, Star, SymmetryAxis, Volume

names = st.sampled_from(["1", "1220", "left lung", "poumón", "a=b", "lesion@apex", "T2: high", "C-spine"])
regions = st.lists(names, min_size=1, max_size=3).map(",".join)
sizes = st.floats(1e-6, 1000)
points = st.tuples(*[st.floats(-2000, 2000)] * 3)


def priors_of(*arguments):
    parser = Parser("segment")
    segment.add_arguments(parser)
    options = parser.parse(["a.nrrd", *arguments, "b.nrrd", "--seeds", "s.nrrd", "-o", "o.nrrd"])
    assert options.images == ["a.nrrd", "b.nrrd"]
    return [prior for option, text in options.priors for prior in parse_prior(option, text)]


def text(point):
    return ",".join(map(repr, point))


@given(regions, regions, sizes, st.floats(0, 1), points)
def test_each_prior_is_read_as_written(region, other, size, weight, point):
    end = (point[0] - 5, 0.0, 1.0)
    cases = [
        ("--volume", f"{region}={size}", Volume(region, size)),
        ("--volume", f"{region}={size}:{weight}", Volume(region, size, weight)),
        ("--star", region, Star(region)),
        ("--star", f"{region}@{text(point)}", Star(region, point)),
        ("--order", f"{region} < {other}", Order(region, other)),
        ("--group", region, Group(region)),
        ("--group", f"{region}={size}", Group(region, size)),
        ("--min-thickness", f"{size}", MinThickness(size)),
        ("--symmetry-axis", f"{text(point)}:{text(end)}", SymmetryAxis(point, end)),
    ]
    assert priors_of(*(word for case in cases for word in case[:2])) == [case[2] for case in cases]


def test_a_chain_of_orders_and_a_value_that_starts_with_a_minus():
    assert priors_of("--order", "1<2,3<4", "--symmetry-axis", "-3,4,5:-.5,0,0") == [
        Order("1", "2,3"),
        Order("2,3", "4"),
        SymmetryAxis((-3, 4, 5), (-0.5, 0, 0)),
    ]


@given(st.sampled_from(list(FORMS)), st.text("12a-.,:=@< e", max_size=12))
def test_any_text_gives_priors_or_a_refusal(option, value):
    with contextlib.suppress(InputError):
        assert parse_prior(option, value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--volume 1", "--volume takes REGION=ML"),
        ("--volume =3", "--volume takes"),
        ("--volume 1=4,5", "--volume takes"),
        ("--volume 1=-4", "above 0"),
        ("--volume 1=nan", "finite"),
        ("--volume 1=4:2", "at most 1"),
        ("--star 1@2,3", "--star takes"),
        ("--order 1>2", "--order takes"),
        ("--order 1<", "--order takes"),
        ("--group 1,,2", "--group takes"),
        ("--min-thickness -1e3", "above 0"),
        ("--symmetry-axis 1,2,3", "--symmetry-axis takes"),
        ("--symmetry-axis 1,2,3:1,2,3", "coincide"),
        ("--smoothness much", "invalid float"),
        ("--smooth 2", "Unrecognized arguments"),
        ("--preset liver", "prostate-trus"),
        ("--mask=", "file name is empty"),
    ],
)
def test_a_malformed_option_is_refused_with_its_form(refusal, line, message):
    assert message in refusal(f"segment scan.nrrd --seeds seeds.nrrd -o out.nrrd {line}")


def test_version_help_and_a_missing_command(convexmed, refusal):
    assert convexmed("--version").out == f"convexmed {__version__}\n"
    for command in ("segment", "denoise", "register", "track"):
        assert command in convexmed("--help").out and "--output" in convexmed(f"{command} --help").out
        assert "required" in refusal(command)
    assert "COMMAND" in refusal("")


@pytest.mark.parametrize("command", ["segment", "denoise", "register", "track"])
def test_the_manual_names_every_option(convexmed, command):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    section = manual.split(f"\n## {command}\n")[1].split("\n## ")[0]
    options = set(re.findall(r"^  (--[a-z-]+)", convexmed(f"{command} --help").out, re.MULTILINE))
    assert options and options <= set(re.findall(r"--[a-z-]+", section))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_the_bar_is_for_terminals_and_compilation_is_told_once(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    console = Console()
    for fraction, message in ((0, COMPILING), (0.25, COMPILING), (0.5, "Solving")):
        console.progress(fraction, message)
    console.warn("done")
    shown = sys.stderr.getvalue()
    assert ("[############............]  50% Solving" in shown) == (stream is Terminal)
    assert [line.split("\r")[-1] for line in shown.split("\n")] == [COMPILING + "...", "done", ""]


def test_names_are_plain_text_on_any_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    Console().say(f"é\x1b[2J\n: {millilitres(0.00001234)}")
    assert sys.stdout.buffer.getvalue().rstrip() == rb"\xe9 [2J : 1.23e-05 mL"
