"""``simlab list``, which lists the built-in DGPs, estimators and studies."""

import textwrap
import tomllib
from collections.abc import Sequence

from simlab.cli.parser import Parser
from simlab.study.catalog import built_ins, bundled

_LINE_WIDTH = 100


def main(arguments: Sequence[str]) -> None:
    """Print each name with a line about it."""
    Parser("list").read(arguments)
    study_titles = {
        name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in bundled().items()
    }
    sections = {
        "DGPs (settings: simlab simulate NAME --help)": built_ins("DGP"),
        "Estimators (options: simlab fit NAME --help)": built_ins("estimator"),
        "Studies (simlab run NAME)": study_titles,
    }

    name_width = max(len(name) for summaries in sections.values() for name in summaries)
    blocks = []
    for heading, summaries in sections.items():
        entries = [_entry(name, summary, name_width) for name, summary in summaries.items()]
        blocks.append("\n".join([heading, *entries]))
    print("\n\n".join(blocks))


def _entry(name: str, summary: str, name_width: int) -> str:
    """A name, and its summary wrapped in a column beside it."""
    start = f"  {name:{name_width}}  "
    return textwrap.fill(start + summary, _LINE_WIDTH, subsequent_indent=" " * len(start))
