import contextlib
import json
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from convexmed import InputError, read_points

POINTS = [[1.5, -2.25, 1203.0], [-4.0, 5.0, 6.125]]
FCSV = "# Markups fiducial file version = 4.10\n# CoordinateSystem = {}\n# columns = id,x,y,z,label\n"


def markups(positions, **fields):
    points = [p if isinstance(p, dict) else {"position": p} for p in positions]
    return json.dumps({"markups": [{"controlPoints": points, **fields}]})


@pytest.fixture
def read(tmp_path):
    def read(text, name="points.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_points(tmp_path / name, **options).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "r,a,s\n1.5,-2.25,1203\n-4,5,6.125\n",
        "label, L, P, S\nApex tip, -1.5, 2.25, 1203\n#2, 4, -5, 6.125",
        "sep=;\nTargets of 2 May;;\n;;\nS (mm);R (mm);A (mm)\n1.203,0;1,5;−2,25\n;;\n6,125;-4;5\n",
        'r,a,s,note\n"1,5","-2,25","1 203,0","two\nlines"\n-4,5,"6,125",\n',
        "  r    a     s\n 1.5  -2.25  1.203E+03\n  -4   +5  6.125\n",
        "r_cm\ta_cm\ts_cm\n0.15\t-0.225\t120.3\n# checked\n-0.4\t0.5\t0.6125\n",
        FCSV.format("0") + '1,1.5,-2.25,1203,"a, b",2,0\n2,-4,5,6.125,c,2,0\n',
        FCSV.format("LPS") + "a,-1.5,2.25,1203,\nb,4,-5,6.125,\n",
        "# CoordinateSystem = RAS;;;\n# columns = id;x;y;z\na;1,5;-2,25;1203\nb;-4;5;6,125\n",
        markups([[-1.5, 2.25, 1203], [4, -5, 6.125]], coordinateSystem="LPS"),
        markups((1000 * np.array(POINTS)).tolist(), coordinateSystem="RAS", coordinateUnits="um"),
    ],
)
def test_each_form_gives_the_same_points(read, text):
    np.testing.assert_allclose(read(text), POINTS)
    np.testing.assert_allclose(read(text, coordinates="lps"), POINTS)


def test_a_file_from_slicer():
    points = read_points(str(files("slicerio") / "data" / "F_1.fcsv"))
    np.testing.assert_allclose(points[0], [6.282824, 51.06217, -10.2143], atol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n1.5,-2.25,1203\n-4,5,6.125\n",
        "1.5 -2.25 1203\n-4 5 6.125\n",
        "1,1.5,-2.25,1203\n2,-4,5,6.125\n",
        markups(POINTS),
    ],
)
def test_an_unstated_system_is_asked_for(read, text):
    with pytest.raises(InputError, match="--points-coordinates ras or lps"):
        read(text)
    assert read(text, coordinates="RAS") == POINTS
    assert read(text, coordinates="lps") == (np.array(POINTS) * [-1, -1, 1]).tolist()


def test_two_columns_serve_for_2d_images_only(read):
    assert read("l,p\n1,2\n", flat=True) == [[-1, -2, 0]]
    with pytest.raises(InputError, match="only two columns"):
        read("l,p\n1,2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,a,s\n", "no landmarks"),
        ("r,a,s\n1,2,3\n4,,6\n", "Line 3 .* has nothing"),
        ("r,a,s\n#DIV/0!,2,3\n4,5,6\n", "Line 2 .* has '#DIV/0!'"),
        ("NaN,2,3\n4,5,6\n", "Line 1 .* has 'NaN'"),
        ("r;a;s\n1,5;2,5;1.203\n", "Line 2 .* has '1.203'"),
        ("r,a,s\n1,5,2,5,3,5\n", "more values than there are columns"),
        ("n,r,a,s\np,1,2,3\nTotal,1,2,3\n", "sums up"),
        ("7,1,2,3\n9,4,5,6\n", "unclear which columns"),
        ("r (px),a (px),s (px)\n1,2,3\n", "in millimetres"),
        ("label,l,p,s,defined\na,0,0,0,0\n", "has not been placed"),
        ("# CoordinateSystem = RAS\nl,p,s\n1,2,3\n", "by another"),
        (FCSV.format("IJK") + "a,1,2,3,\n", "neither in RAS nor in LPS"),
        (FCSV.format("LPS") + "a,1,2,3.25,first\nb,4,5,6.1", "truncated"),
        (markups(POINTS)[:-9], "truncated"),
        (markups([{"positionStatus": "undefined"}]), "Point 1 .* has not been placed"),
        (markups([[1, 2]]), "not a Slicer markups file"),
        (markups([[1, 2, None]]), "not a finite number"),
        ("PK\3\4\0\0", "not a text file"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, coordinates="ras")


@given(
    points=st.lists(st.tuples(*[st.floats(-2000, 2000)] * 3), min_size=1, max_size=5),
    form=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    system=st.sampled_from(["ras", "LPS"]),
)
def test_tables_as_windows_and_spreadsheets_save_them(
    tmp_path_factory, points, form, encoding, line_end, system
):
    delimiter, decimal = form
    rows = [["label", *system]] + [["cône", *(repr(x).replace(".", decimal) for x in p)] for p in points]
    path = tmp_path_factory.mktemp("table") / "points.csv"
    path.write_bytes(line_end.join(map(delimiter.join, rows)).encode(encoding))
    np.testing.assert_array_equal(
        read_points(path), np.array(points) * (1 if system == "ras" else [-1, -1, 1])
    )


@given(st.binary(max_size=60) | st.text('ras123,;.-e"#{}[]\n\t ', max_size=60).map(str.encode))
def test_any_content_gives_points_or_a_refusal(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("noise") / "points.csv"
    path.write_bytes(b"r,a,s\n" * (len(content) % 2) + content)
    with contextlib.suppress(InputError):
        points = read_points(path, coordinates="ras")
        assert points.shape[1:] == (3,) and np.isfinite(points).all()
