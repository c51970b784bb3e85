"""The manual's examples and study files run, and its links lead somewhere."""

import re
import shlex
import tomllib

import api_page
import pandas as pd
import pytest
from conftest import ROOT

from simlab.study.loader import load_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONTRIBUTING = ROOT / "CONTRIBUTING.md"
BLOCK = r'```(\w+)(?: title="([^"]*)")?\n(.*?)```'
SHORTENED = dict.fromkeys(("run", "calibrate", "compare"), ("--reps", 2, "--workers", 1))
SHORTENED["check"] = ("--seconds", 0.01)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(text):
    """Installs, make, Snakemake and schedulers have tests of their own."""
    wanted = (line for line in text.splitlines() if line.startswith(("simlab", "python -c")))
    return [line for line in wanted if "--scheduler" not in line]


def has_commands(page):
    return any(map(commands, blocks(page, "sh")))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, project, blank_pictures):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace.keys() & {"run", "estimate"}


@pytest.mark.parametrize("page", [p for p in PAGES if has_commands(p)], ids=lambda p: p.name)
def test_shell_examples_run(page, project, cli, request):
    if page.name != "README.md":
        request.getfixturevalue("blank_pictures")
    for language, file, text in re.findall(BLOCK, page.read_text(), re.DOTALL):
        if file:
            (project / file).write_text(text)
        for line in commands(text) if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "python":
                exec(arguments[1], {})
            else:
                status, output, message = cli(*arguments, *SHORTENED.get(arguments[0], ()))
                assert status == int(line.endswith("# exits with 1")), output + message


def test_the_readme_shows_the_reference_results():
    folder, text = ROOT / "results" / "reference", " ".join(PAGES[0].read_text().split())
    counts = pd.read_csv(folder / "quickstart" / "verdicts.csv")["verdict"].value_counts()
    assert f"Of {counts.sum()} published figures, {counts['reproduced']} are reproduced" in text
    means = pd.read_csv(folder / "ryu" / "verdicts.csv")
    means = means.query("measure == 'mean' and estimator == 'aps-cost-system'")["verdict"]
    assert f"Of the {len(means)} means" in text
    assert f"{means.eq('reproduced').sum()} are reproduced within" in text
    assert f"Another {means.eq('close').sum()} are only close" in text


def test_the_example_study_is_valid():
    study, several, precision = map(tomllib.loads, blocks(ROOT / "docs" / "studies.md", "toml"))
    assert len(load_study(study | precision).cells) == 4
    assert len(load_study(several).series()) == 4


def test_the_manual_shows_the_reference_solution():
    page = ROOT / "docs" / "solving.md"
    assert load_study(tomllib.loads(blocks(page, "toml")[0])).goal.is_whole
    for row in pd.read_csv(ROOT / "results/reference/firms-needed/solution.csv").itertuples():
        line = f"| {row.sigma_u:g} | {row.value:,.0f} | {row.lower:,.0f} to {row.upper:,.0f} |"
        assert line in page.read_text()


def test_the_api_page_is_current():
    assert api_page.FILE.read_text() == api_page.page(), "run make docs"


def test_links_resolve():
    pages = [*PAGES, CONTRIBUTING]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\(([^)#]+)", page.read_text())
    ]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_contributors_guide_names_files_that_exist():
    paths = set(re.findall(r"`(\w+/[\w/.-]*)`", CONTRIBUTING.read_text()))
    missing = {path for path in paths if not (ROOT / path).exists()}
    assert missing == {"dgp/my_model.py", "simlab/estimators/my_model.py"}
