"""The manual is true: its examples run, its links lead somewhere, and it names all that is public."""

import re
from pathlib import Path

import pytest

import convexmed

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


@pytest.mark.parametrize("name", ["python.md", "solvers.md"])
def test_the_examples_meet_their_own_assertions(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs" / name], re.DOTALL))
    assert program.count("assert ") >= 3
    exec(program, {})


def test_each_public_name_is_in_the_manual():
    page = PAGES[ROOT / "docs" / "python.md"]
    assert [name for name in convexmed.__all__ if not re.search(rf"[`.]{name}\b", page)] == []


def anchors(text):
    titles = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_links_lead_to_files_and_headings():
    broken = []
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            if not target.exists() or (anchor and anchor not in anchors(PAGES[target])):
                broken.append(f"{path.name}: {file}#{anchor}")
    assert broken == []
