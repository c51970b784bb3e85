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


class Merger:
    """Making one checks that the parts are of one study."""

    def __init__(self, sources: Mapping[Path, Manifest]) -> None:
        self._sources = sources
        self._home = max(sources, key=lambda folder: sources[folder].replications)
        for folder, manifest in sources.items():
            if manifest.imported:
                raise InputError(f"{folder} holds imported results, which have no parts.")
            if changes := list(dict.fromkeys(_differences(sources[self._home], manifest))):
                raise InputError(
                    f"{self._home} and {folder} are of different studies: {listing(changes, 4)}. "
                    "Run every part from the same study file and code, or leave one out."
                )

    def write(self, out: Path, recompute: bool) -> list[str]:
        """Add the parts to a locked folder, and say in sentences what is still missing."""
        manifest = self._manifest(out, recompute)
        refuse_to_overwrite(out)
        shelves = {k: Shelf(out, k) for cell in manifest.cells for k in cell.series.values()}
        remove_tables(out)
        manifest.write(out)
        gaps: dict[tuple[int, str], Ranges] = {}
        for index, cell in enumerate(manifest.cells):
            for label, key in cell.series.items():
                tables = [
                    table
                    for folder, source in self._sources.items()
                    for table in _intact(folder, source.cells[index].series[label])
                ]
                reps = _absorb(shelves[key], tables)
                if lacking := shards.ranges(np.setdiff1d(np.arange(cell.replications), reps)):
                    gaps[index, label] = lacking
        return list(self._missing(manifest, gaps))

    def _manifest(self, out: Path, recompute: bool) -> Manifest:
        manifest = self._sources[self._home].model_copy(
            deep=True, update={"part": None, "pilot": None}
        )
        if manifest.study_folder != ".":
            study = (self._home.resolve() / manifest.study_folder).resolve()
            manifest.study_folder = relative(study, out.resolve()) or "."
        known = list(self._sources.values())
        if (out / FILE_NAME).exists():
            known.append(old := Manifest.read(out))
            if not (changes := list(dict.fromkeys(_differences(old, manifest)))):
                for cell, stored in zip(manifest.cells, old.cells, strict=True):
                    cell.series = {label: stored.series[label] for label in cell.series}
            elif not recompute or old.imported:
                raise InputError(
                    f"{out} holds another study: {listing(changes, 4)}. Give another folder with "
                    "--out, or add --recompute to show these parts there. Nothing is deleted."
                )
            manifest.recipes = old.recipes | manifest.recipes
        for other in known:
            manifest.kept += [kept for kept in other.kept if kept not in manifest.kept]
            for environment in other.environments:
                if not environments.covers(manifest.environments, environment.versions):
                    manifest.environments.append(environment)
        return manifest

    def _missing(self, manifest: Manifest, gaps: dict[tuple[int, str], Ranges]) -> Iterator[str]:
        if not gaps:
            return
        total = sum(stop - start for own in gaps.values() for start, stop in own)
        (index, label), ((start, stop), *_) = next(iter(gaps.items()))
        values = show(manifest.cells[index].values)
        yield (
            f"{total:,} fits are missing, starting with replications {start:,} to {stop - 1:,} of "
            f"{label}{values and f' in the cell {values}'}."
        )
        counts = {source.part.total for source in self._sources.values() if source.part}
        if len(counts) != 1:
            return
        given = {source.part for source in self._sources.values()}
        parts = [Part(number, *counts) for number in range(1, max(counts) + 1)]
        short = [part for part in parts if _lacks(part, manifest, gaps)]
        for how, found in (
            ("not given", [part for part in short if part not in given]),
            ("unfinished", [part for part in short if part in given]),
        ):
            if found:
                yield f"Part{'s' * (len(found) > 1)} {listing(found, 50)}: {how}."


def _lacks(part: Part, manifest: Manifest, gaps: dict[tuple[int, str], Ranges]) -> bool:
    for (index, _), own in gaps.items():
        low, high = part.share(index, manifest.cells[index].replications)
        if any(max(low, start) < min(high, stop) for start, stop in own):
            return True
    return False


def _differences(first: Manifest, second: Manifest) -> Iterator[str]:
    if [canonical(c.values) for c in first.cells] != [canonical(c.values) for c in second.cells]:
        yield "their cells differ"
        return
    if first.timeout != second.timeout:
        yield "their timeouts differ"
    for ours, theirs in zip(first.cells, second.cells, strict=True):
        if ours.series.keys() != theirs.series.keys():
            yield "their estimators differ"
            return
        for label, key in ours.series.items():
            before, after = first.recipes[key], second.recipes[theirs.series[label]]
            if recipe_key(before) != recipe_key(after):
                yield from list(differences(before, after)) or ["they ran under different simlabs"]


def _intact(folder: Path, key: str) -> Iterator[pa.Table]:
    """A damaged file's fits count as missing."""
    found = shards.read_all(shards.series_shards(folder, key))
    return (table for _, table in found if table is not None)


def _absorb(shelf: Shelf, tables: list[pa.Table]) -> np.ndarray:
    """Store what the shelf lacks, or has only as a failure; return all its replications."""
    shelf.clear_leftovers()
    own = []
    for shard in shelf.shards:
        try:
            own.append(shard.read())
        except DamagedShardError:
            shelf.set_aside(shard)
    if not own + tables:
        return np.zeros(0, dtype=int)
    whole = shards.combined(own + tables)
    if not own or _tally(whole) != _tally(shards.combined(own)):
        shelf.hold(whole)
    return whole["rep"].to_numpy()


def _tally(table: pa.Table) -> tuple[int, int]:
    return len(table), table["cause"].null_count
