"""The manual's Python examples and study files run, and its links lead somewhere."""

import re
import tomllib

import pytest
from conftest import ROOT

from simlab.study.loader import load_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, project):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace.keys() & {"run", "estimate"}


def test_the_example_study_is_valid():
    study, precision, *_ = map(tomllib.loads, blocks(ROOT / "docs" / "studies.md", "toml"))
    assert len(load_study(study | precision).cells) == 4


def test_links_resolve():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())
    ]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]
