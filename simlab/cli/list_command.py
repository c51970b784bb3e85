"""``simlab list``."""

import textwrap
import tomllib
from collections.abc import Sequence

from simlab.cli.parser import Parser
from simlab.study.catalog import built_ins, bundled


def main(arguments: Sequence[str]) -> None:
    """Print each name with a line about it."""
    Parser("list").read(arguments)
    studies = {name: tomllib.loads(p.read_text("utf-8"))["title"] for name, p in bundled().items()}
    sections = {
        "DGPs (settings: simlab simulate NAME --help)": built_ins("DGP"),
        "Estimators (options: simlab fit NAME --help)": built_ins("estimator"),
        "Studies (simlab run NAME)": studies,
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    wrap = textwrap.TextWrapper(100, subsequent_indent=" " * (width + 4)).fill
    blocks = (
        "\n".join([title, *(wrap(f"  {name:{width}}  {about}") for name, about in entries.items())])
        for title, entries in sections.items()
    )
    print("\n\n".join(blocks))
