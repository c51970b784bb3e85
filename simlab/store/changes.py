"""Says how a study differs from the one whose results a folder holds."""

from collections.abc import Callable, Iterator
from typing import Any

from simlab.store.manifest import Manifest
from simlab.study.identity import canonical

_SHARED = ("seed", "common_random_numbers", "dgp", "dgp_code")


def outdated(old: Manifest, new: Manifest, has_results: Callable[[str], bool]) -> list[str]:
    """One line for each change that outdates stored results."""
    current = {(canonical(cell.values), label): key for cell, label, key in _series(new)}
    any_new = next(iter(new.recipes.values()))
    lines: list[str] = []
    for cell, label, key in _series(old):
        successor = current.get((canonical(cell.values), label))
        if successor != key and has_results(key):
            before = old.recipes.get(key, {})
            # A series that was dropped matters only if the folder now holds another study.
            after = (
                new.recipes[successor] if successor else before | {k: any_new[k] for k in _SHARED}
            )
            lines += _differences(before, after, label)
    return list(dict.fromkeys(lines))


def _series(manifest: Manifest) -> Iterator[tuple[Any, str, str]]:
    return ((cell, label, key) for cell in manifest.cells for label, key in cell.series.items())


def _differences(before: dict[str, Any], after: dict[str, Any], label: str) -> Iterator[str]:
    subjects = {"dgp": "the DGP", "estimator": f"estimator {label!r}"}
    for field in ("seed", "common_random_numbers"):
        yield from _change(field, before.get(field), after[field])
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


def _change(subject: str, before: Any, after: Any) -> Iterator[str]:
    old, new = ("not set" if value is None else canonical(value) for value in (before, after))
    if old != new:
        yield f"{subject} was {old} and is now {new}"
