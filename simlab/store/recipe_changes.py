"""Says how the recipe of a series differs from that of the stored one."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from simlab.study.identity import canonical, with_paths
from simlab.study.measure_names import USUAL_COVERAGE

Recipe = dict[str, Any]


def differences(before: Recipe, after: Recipe) -> Iterator[str]:
    """Describe each change from one recipe to another. A file that has only moved is none."""
    before = with_paths(before, _file_name)
    after = with_paths(after, _file_name)

    for field in ("seed", "common_random_numbers"):
        yield from _value_change(field, before.get(field), after[field])
    yield from _value_change(
        "level", before.get("level", USUAL_COVERAGE), after.get("level", USUAL_COVERAGE)
    )

    old_files = before.get("files", {})
    for key, digest in after.get("files", {}).items():
        if key in old_files and old_files[key] != digest:
            yield f"the file for {key} has changed"

    yield from _function_changes(before, after, "dgp", "settings", "the DGP")
    estimator = f"estimator {after['label']!r}"
    yield from _function_changes(before, after, "estimator", "options", estimator)

    new_versions = after.get("versions", {})
    for module, version in before.get("versions", {}).items():
        if version > new_versions.get(module, 1):
            yield f"the results of {module} are from a later simlab, which corrected them"


def _function_changes(
    before: Recipe, after: Recipe, role: str, arguments_field: str, subject: str
) -> Iterator[str]:
    """Describe the changes to the name, code and arguments of the "dgp" or the "estimator"."""
    if before.get(role) != after[role]:
        yield from _value_change(subject, before.get(role), after[role])
    elif before.get(f"{role}_code") != after[f"{role}_code"]:
        yield f"the code of {subject} ({after[role]}) has changed"

    old_arguments = before.get(arguments_field, {})
    new_arguments = after[arguments_field]
    for name in old_arguments | new_arguments:
        yield from _value_change(
            f"{name} of {subject}", old_arguments.get(name), new_arguments.get(name)
        )


def _value_change(subject: str, before: Any, after: Any) -> Iterator[str]:
    """Yield one description if the two values differ, and otherwise none."""
    old = "not set" if before is None else canonical(before)
    new = "not set" if after is None else canonical(after)
    if old != new:
        yield f"{subject} was {old} and is now {new}"


def _file_name(path: str) -> str:
    return PurePath(path).name
