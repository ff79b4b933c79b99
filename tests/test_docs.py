"""The Python in the manual runs and gives what the text says, and its links lead somewhere.

Python between the lines `<!-- test` and `-->` is hidden from readers, and runs in turn with the
page's examples. There, `says(text)` is whether readers see that text on the page.
"""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:```python|<!-- test)\n(.*?)^(?:```|-->)", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Each block of Python, after enough empty lines that a traceback points into the page."""
    text = page.read_text()
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in BLOCK.finditer(text)]


def visible_text(page):
    return " ".join(re.sub(r"<!--.*?-->", "", page.read_text(), flags=re.DOTALL).split())


def run(page, real, folder, monkeypatch):
    (folder / "hmd").symlink_to(real / "data" / "hmd")
    (folder / "gdp.csv").symlink_to(next((real / "data" / "gdp").glob("*.csv")))
    monkeypatch.chdir(folder)
    names = {"__name__": "__main__", "says": lambda text: text in visible_text(page)}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    return names


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if blocks(page)],
    ids=lambda page: page.relative_to(ROOT / "docs").as_posix(),
)
def test_the_code_runs(page, real, tmp_path, monkeypatch):
    assert "jm" in run(page, real, tmp_path, monkeypatch)
    if page.parent.name == "tutorials":
        shown = re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text())
        assert shown and all((tmp_path / name).exists() for name in shown)


def test_a_number_that_has_moved_fails(real, tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\ntotal = 2 + 3\n```\nThe sum\nis 4.\n"
        '<!-- test\nassert says("The sum is 4.")\nassert says(f"is {total}.")  # is 5.\n-->\n'
    )
    with pytest.raises(AssertionError) as failure:
        run(page, real, tmp_path, monkeypatch)
    assert failure.tb.tb_next.tb_next.tb_lineno == 8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|<!--.*?-->|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_contents_list_every_page():
    contents = ROOT / "docs" / "index.md"
    names = [page.relative_to(contents.parent).as_posix() for page in PAGES[1:] if page != contents]
    assert [name for name in names if f"({name})" not in contents.read_text()] == []


def test_the_readmes_forecast_passes_its_checks(real, tmp_path, monkeypatch):
    checks = run(PAGES[0], real, tmp_path, monkeypatch)["paths"].checks()
    assert checks.query("population in ['SWE', 'JPN']").passed.all()
    assert checks.groupby(["population", "sex"]).passed.all().mean() > 0.9
