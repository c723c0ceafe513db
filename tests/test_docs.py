"""Every example in the README and the manual runs, and what they show as output is the output."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib
import pytest

from benchmarks.studies.page import TABLES, anchor

from .support import ROOT, command, quietly

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
#: A warning on the first pages would teach newcomers to ignore them.
QUIET = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def quoted_tables(page):
    """A command's table in Markdown is shown as a quotation, so that it is drawn as a table."""
    quotations = re.findall(r"(?:^>.*\n)+", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"(?m)^> ?", "", text) for text in quotations if "> |" in text]


def run_line(line):
    """The README's lines first install this project, which has been done for the tests to run."""
    program, *arguments = shlex.split(line.split("&&")[-1].replace(".venv/bin/", ""))
    if program == "pytest":
        assert line.split("&& ")[-1] in (ROOT / ".ci" / "run").read_text()
        return ""
    assert program == "fastcost"
    redirected = arguments[-2:-1] == [">"]
    run = command(*arguments[: -2 if redirected else None])
    assert run.exit_code == 0, run.stderr
    if redirected:
        Path(arguments[-1]).write_text(run.stdout, encoding="utf-8")
    return run.stdout + run.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in blocks(page):
        assert language in ("python", "sh", "text", "toml", "r", "")
        if not language:  # A diagram.
            assert page.name == "CONTRIBUTING.md"
        elif language == "python" and page in QUIET:
            quietly(lambda code=code: exec(code, names))
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            printed += "".join(map(run_line, code.replace("\\\n", " ").splitlines()))
        elif language == "toml":
            assert tomllib.loads(code)
            if name := re.match(r"# (\S+\.toml)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "r":
            assert page.name == "recipes.md"  # Its own tests run it, where R is installed.
        else:
            printed += capsys.readouterr().out
            assert code in printed
    for table in quoted_tables(page):
        assert table in printed
    assert page not in QUIET or "Warning" not in printed


@pytest.mark.parametrize("page", PAGES + sorted(TABLES.glob("*.md")), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, section in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists()
        if section:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert section in [anchor(heading) for heading in headings]


def test_the_example_is_what_its_readme_says(tmp_path):
    (line,) = re.findall(
        r"`(fastcost simulate [^`]*)`", (ROOT / "examples" / "README.md").read_text()
    )
    assert len(command(*shlex.split(line)[1:]).stdout.splitlines()) == len(
        (ROOT / "examples" / "trial.csv").read_text().splitlines()
    )
