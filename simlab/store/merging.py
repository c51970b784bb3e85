"""Joins the stored parts of one study in one folder."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from dgp.errors import InputError, listing
from simlab.safety.paths import relative
from simlab.store import environments, shards
from simlab.store.folder import refuse_to_overwrite, remove_tables
from simlab.store.manifest import FILE_NAME, Manifest
from simlab.store.parts import Part
from simlab.store.recipe_changes import differences
from simlab.store.series_files import Shelf
from simlab.store.shards import DamagedShardError, Ranges
from simlab.study.identity import canonical, recipe_key, show

# A few differences show that two studies are not the same, but every part to run again matters.
_MAX_DIFFERENCES_NAMED = 4
_MAX_PARTS_NAMED = 50

# The replications that are missing, by a cell's index and an estimator's label.
Gaps = dict[tuple[int, str], Ranges]


class Merger:
    """Joins the ``sources``, which are the parts' folders with their manifests.

    Making one checks that the parts are of one study.
    """

    def __init__(self, sources: Mapping[Path, Manifest]) -> None:
        self._sources = sources
        # The merged run is modelled on the part whose study has the most replications.
        self._model_folder = max(sources, key=lambda folder: sources[folder].replications)

        for folder, manifest in sources.items():
            if manifest.imported:
                raise InputError(f"{folder} holds imported results, which have no parts.")
            changes = _listed_differences(sources[self._model_folder], manifest)
            if changes:
                raise InputError(
                    f"{self._model_folder} and {folder} are of different studies: {changes}. "
                    "Run every part from the same study file and code, or leave one out."
                )

    def write(self, out: Path, recompute: bool) -> list[str]:
        """Add the parts to a locked folder, and say in sentences what is still missing."""
        manifest = self._merged_manifest(out, recompute)
        refuse_to_overwrite(out)
        shelves = {key: Shelf(out, key) for key in manifest.series_keys()}
        remove_tables(out)
        manifest.write(out)

        gaps: Gaps = {}
        for index, cell in enumerate(manifest.cells):
            for label, key in cell.series.items():
                stored_reps = _add_to_shelf(shelves[key], self._intact_tables(index, label))
                missing_reps = np.setdiff1d(np.arange(cell.replications), stored_reps)
                if len(missing_reps):
                    gaps[index, label] = shards.ranges(missing_reps)

        if not gaps:
            return []
        return [_describe_gaps(manifest, gaps), *self._describe_short_parts(manifest, gaps)]

    def _merged_manifest(self, out: Path, recompute: bool) -> Manifest:
        """The manifest of the whole run, with the history of the parts and of any run in out."""
        model = self._sources[self._model_folder]
        manifest = model.model_copy(deep=True, update={"part": None, "pilot": None})
        if manifest.study_folder != ".":
            study_folder = (self._model_folder.resolve() / manifest.study_folder).resolve()
            manifest.study_folder = relative(study_folder, out.resolve()) or "."

        contributors = list(self._sources.values())
        if (out / FILE_NAME).exists():
            existing = Manifest.read(out)
            _continue_from(existing, manifest, out, recompute)
            contributors.append(existing)

        for contributor in contributors:
            manifest.kept += [entry for entry in contributor.kept if entry not in manifest.kept]
            for environment in contributor.environments:
                if not environments.covers(manifest.environments, environment.versions):
                    manifest.environments.append(environment)
        return manifest

    def _intact_tables(self, cell: int, label: str) -> list[pa.Table]:
        """What all of the parts hold of one series. A damaged file's fits count as missing."""
        tables = []
        for folder, source in self._sources.items():
            listed = shards.series_shards(folder, source.cells[cell].series[label])
            tables += [table for _, table in shards.read_all(listed) if table is not None]
        return tables

    def _describe_short_parts(self, manifest: Manifest, gaps: Gaps) -> Iterator[str]:
        """Name the parts whose fits are missing, if the study was split in only one way."""
        merged_parts = {source.part for source in self._sources.values() if source.part}
        totals = {part.total for part in merged_parts}
        if len(totals) != 1:
            return

        (total,) = totals
        all_parts = [Part(number, total) for number in range(1, total + 1)]
        short_parts = [part for part in all_parts if _has_gaps(part, manifest, gaps)]
        parts_by_state = {
            "not given": [part for part in short_parts if part not in merged_parts],
            "unfinished": [part for part in short_parts if part in merged_parts],
        }
        for state, parts in parts_by_state.items():
            if parts:
                noun = "Parts" if len(parts) > 1 else "Part"
                yield f"{noun} {listing(parts, _MAX_PARTS_NAMED)}: {state}."


def _continue_from(existing: Manifest, manifest: Manifest, out: Path, recompute: bool) -> None:
    """Fit the merged manifest to the run that is in ``out`` already, or refuse to replace that."""
    changes = _listed_differences(existing, manifest)
    if not changes:  # the same study, whose series keep the keys that they have there
        for cell, existing_cell in zip(manifest.cells, existing.cells, strict=True):
            cell.series = {label: existing_cell.series[label] for label in cell.series}
    elif not recompute or existing.imported:
        raise InputError(
            f"{out} holds another study: {changes}. Give another folder with "
            "--out, or add --recompute to show these parts there. Nothing is deleted."
        )
    manifest.recipes = existing.recipes | manifest.recipes


def _describe_gaps(manifest: Manifest, gaps: Gaps) -> str:
    """A sentence with the number of missing fits, and the first of them."""
    n_missing = sum(stop - start for ranges in gaps.values() for start, stop in ranges)
    index, label = next(iter(gaps))
    start, stop = gaps[index, label][0]
    values = show(manifest.cells[index].values)
    in_cell = f" in the cell {values}" if values else ""
    return (
        f"{n_missing:,} fits are missing, starting with replications {start:,} to {stop - 1:,} of "
        f"{label}{in_cell}."
    )


def _has_gaps(part: Part, manifest: Manifest, gaps: Gaps) -> bool:
    """Whether any of the missing replications are in a part's share."""
    for (index, _), ranges in gaps.items():
        low, high = part.share(index, manifest.cells[index].replications)
        if any(max(low, start) < min(high, stop) for start, stop in ranges):
            return True
    return False


def _listed_differences(first: Manifest, second: Manifest) -> str:
    """How two runs' studies differ, for a message. It is empty if they are the same."""
    return listing(dict.fromkeys(_differences(first, second)), _MAX_DIFFERENCES_NAMED)


def _differences(first: Manifest, second: Manifest) -> Iterator[str]:
    first_values = [canonical(cell.values) for cell in first.cells]
    second_values = [canonical(cell.values) for cell in second.cells]
    if first_values != second_values:
        yield "their cells differ"
        return
    if first.timeout != second.timeout:
        yield "their timeouts differ"

    for first_cell, second_cell in zip(first.cells, second.cells, strict=True):
        if first_cell.series.keys() != second_cell.series.keys():
            yield "their estimators differ"
            return
        for label, key in first_cell.series.items():
            before = first.recipes[key]
            after = second.recipes[second_cell.series[label]]
            if recipe_key(before) != recipe_key(after):
                yield from list(differences(before, after)) or ["they ran under different simlabs"]


def _add_to_shelf(shelf: Shelf, new_tables: list[pa.Table]) -> np.ndarray:
    """Store what the shelf lacks, or has only as a failure; return all its replications."""
    shelf.clear_leftovers()
    old_tables = []
    for shard in shelf.shards:
        try:
            old_tables.append(shard.read())
        except DamagedShardError:
            shelf.set_aside(shard)
    if not old_tables and not new_tables:
        return np.zeros(0, dtype=int)

    merged = shards.combined(old_tables + new_tables)
    if not old_tables or _counts(merged) != _counts(shards.combined(old_tables)):
        shelf.replace_all(merged)
    return merged["rep"].to_numpy()


def _counts(table: pa.Table) -> tuple[int, int]:
    """How many fits a table has, and how many of them did not fail."""
    return len(table), table["cause"].null_count
