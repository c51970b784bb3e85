"""Writes docs/api.md from the docstrings. `make docs` runs it, and a test notices a stale page."""

import inspect
import re
from pathlib import Path

from examples import built_in

import dgp
import simlab
from simlab.study.catalog import HOMES, built_ins

FILE = Path(__file__).parents[1] / "docs" / "api.md"
OPENING = """\
# Python API

This page is made from the docstrings. On the command line, an option such as `sigma_u_terms` is the
flag `--sigma-u-terms`.
"""


def entry(title, documented):
    lines, text = [f"### `{title}`"], inspect.getdoc(documented).replace("``", "`")
    if inspect.isfunction(documented):
        parameters = inspect.signature(documented).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters]
        arguments = str(inspect.Signature(bare))[1:-1].removeprefix("self")
        lines.append(f"`{title.rpartition('.')[2]}({arguments.removeprefix(', ')})`")
    text = re.sub(r"(?<![`\w])\*(?=\w)|(?<=[\w)])\*(?=\w)", r"\\*", text)
    text = re.sub(r"^([a-z_\d]+(?:, [a-z_]+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return "\n\n".join([*lines, text.partition("\n>>>")[0].rstrip()])


def member_entries(class_name, cls):
    for name, member in vars(cls).items():
        if name.startswith("_") or "simlab.inference" in type(member).__module__:
            continue
        if inspect.isfunction(member) or hasattr(member, "fget") or hasattr(member, "func"):
            yield entry(f"{class_name}.{name}", member)


def page():
    parts = [OPENING.rstrip(), "## Functions and classes"]
    for package in (simlab, dgp):
        for name in (name for name in package.__all__ if not name.startswith("_")):
            exported = getattr(package, name)
            if package is simlab or name not in simlab.__all__:
                parts.append(entry(f"{package.__name__}.{name}", exported))
            if name in ("Check", "Estimate", "Run"):
                parts += member_entries(name, exported)
    for role, title in (("estimator", "Estimators"), ("DGP", "Data-generating processes")):
        package, function = HOMES[role]
        parts.append(f"## {title}")
        for name in built_ins(role):
            module = built_in(package, name)
            parts.append(entry(f"{module.__name__}.{function}", getattr(module, function)))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    FILE.write_text(page())
