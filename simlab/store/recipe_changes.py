"""Says how the recipe of a series differs from that of the stored one."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from simlab.study.identity import canonical, with_paths
from simlab.study.measure_names import USUAL_COVERAGE


def differences(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """One line for each change."""
    before, after = (with_paths(r, lambda path: PurePath(path).name) for r in (before, after))
    subjects = {"dgp": "the DGP", "estimator": f"estimator {after['label']!r}"}
    for field in ("seed", "common_random_numbers"):
        yield from _change(field, before.get(field), after[field])
    yield from _change(
        "level", *(recipe.get("level", USUAL_COVERAGE) for recipe in (before, after))
    )
    for key, digest in after.get("files", {}).items():
        if before.get("files", {}).get(key, digest) != digest:
            yield f"the file for {key} has changed"
    for part, table in (("dgp", "settings"), ("estimator", "options")):
        if before.get(part) != after[part]:
            yield from _change(subjects[part], before.get(part), after[part])
        elif before.get(f"{part}_code") != after[f"{part}_code"]:
            yield f"the code of {subjects[part]} ({after[part]}) has changed"
        old_values, new_values = before.get(table, {}), after[table]
        for name in old_values | new_values:
            subject = f"{name} of {subjects[part]}"
            yield from _change(subject, old_values.get(name), new_values.get(name))
    for module, version in before.get("versions", {}).items():
        if version > after.get("versions", {}).get(module, 1):
            yield f"the results of {module} are from a later simlab, which corrected them"


def _change(subject: str, before: Any, after: Any) -> Iterator[str]:
    old, new = ("not set" if value is None else canonical(value) for value in (before, after))
    if old != new:
        yield f"{subject} was {old} and is now {new}"
