"""Decides which of a folder's stored series a study carries on."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dgp.errors import InputError, listing
from simlab.store import environments
from simlab.store.manifest import CODES, FILE_NAME, PYTHON, Kept, Manifest
from simlab.store.recipe_changes import differences
from simlab.store.shards import Shard, series_shards
from simlab.study import format_1
from simlab.study.design import Cell
from simlab.study.identity import canonical, digest, recipe_key
from simlab.study.model import Study
from simlab.study.versions import corrected_since

Recipe = dict[str, Any]

# What a dropped series must share with the study, or else the folder holds another study.
_SHARED = ("seed", "common_random_numbers", "dgp", "dgp_code")


@dataclass(frozen=True)
class Doubt:
    """A stored series that differs from the study's only in the digest of its code.

    Unless the code was ``edited``, an upgrade of simlab or Python may have changed that digest.
    """

    cell: Cell
    position: int
    key: str
    shards: list[Shard]
    edited: bool


# Refits some of these series; gives the number of fits, and the first difference if there is one.
Recheck = Callable[[list[Doubt]], tuple[int, str | None]]


class Succession:
    """``manifest`` is the study's, with the keys of the stored series that it carries on."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder, self._study, self.manifest = folder, study, Manifest.of(study, folder)
        new = self.manifest
        self._wanted = dict(new.recipes)
        if (folder / FILE_NAME).exists():
            old = Manifest.read(folder)
            if old.imported:
                raise InputError(
                    f"{folder} holds imported results. Give another folder with --out."
                )
            new.environments, new.kept = old.environments, old.kept
        else:
            old = new.model_copy(update={"cells": [], "recipes": dict(self._orphans())})
        self._same_python = old.python == PYTHON
        self._stored = {
            key: self._recognised(recipe)
            for key, recipe in old.recipes.items()
            if series_shards(folder, key)
        }
        self._listed = {
            (canonical(cell.values), label): key
            for cell in old.cells
            for label, key in cell.series.items()
            if key in self._stored
        }
        new.recipes = self._stored | new.recipes
        self._open: dict[tuple[int, int], str] = {}  # the study's series that have no results yet
        self._refuted: dict[str, str] = {}
        self._kept: list[str] = []
        self._match()

    def settle_doubts(self, keep: bool, recompute: bool, recheck: Recheck) -> None:
        """Carry on the series whose code has another digest, if refits of them agree."""
        doubts = [doubt for doubt in self._doubts() if keep or not doubt.edited]
        if doubts and not recompute and (certain := self.changes(ignoring=doubts)):
            raise self.refusal(certain, offer_keep=not keep)
        for position, estimator in enumerate(self._study.estimators):
            if own := [doubt for doubt in doubts if doubt.position == position]:
                refitted, difference = recheck(own)
                if difference:
                    self._refuted[estimator.label] = f"{estimator.label} now differs {difference}"
                else:
                    self._keep(own, estimator.label, refitted)

    def changes(self, ignoring: Sequence[Doubt] = ()) -> list[str]:
        """One line for each change by the user that outdates stored results."""
        lines: list[str] = []
        spared = {(doubt.cell.index, doubt.position) for doubt in ignoring}
        for cell, position, recipe, key in self._replacing():
            before = self._stored[key]
            if self._corrections(cell, position, key):
                before = before | _codes(recipe)
            if (cell.index, position) not in spared:
                lines += differences(before, recipe)
                lines += filter(None, [self._refuted.get(recipe["label"])])
        if len(self._open) == len(self._wanted) and not spared:
            by_dgp = {recipe["dgp"]: recipe for recipe in self._wanted.values()}
            replaced = {key for *_, key in self._replacing()}
            for key in (key for key in self._listed.values() if key not in replaced):
                before = self._stored[key]
                after = by_dgp.get(before["dgp"], next(iter(by_dgp.values())))
                lines += differences(before, before | {field: after[field] for field in _SHARED})
        return list(dict.fromkeys(lines))

    def unchanged(self, cell: Cell) -> list[str]:
        """The labels of a cell's estimators for which nothing is known to have changed."""
        changed = {position for found, position, *_ in self._replacing() if found is cell}
        changed -= {d.position for d in self._doubts() if d.cell is cell and not d.edited}
        return [self._study.estimators[k].label for k in cell.estimators if k not in changed]

    def notices(self) -> list[str]:
        """What was kept, and what is redone because simlab's numbers were corrected."""
        affected: defaultdict[str, list[str]] = defaultdict(list)
        for cell, position, recipe, key in self._replacing():
            for correction in self._corrections(cell, position, key):
                affected[correction].append(recipe["label"])
        return self._kept + [
            f"Since these results were stored, {correction} So {listing(dict.fromkeys(labels))} "
            "will be computed again where that applies. The old results stay on disk."
            for correction, labels in affected.items()
        ]

    def refusal(self, changes: list[str], offer_keep: bool = True) -> InputError:
        """The error for changes that the user has not said what to do about."""
        offer_keep &= not self._refuted and any(doubt.edited for doubt in self._doubts())
        keep = (
            "If the edit changes no result, add --keep (in Python, keep=True): it refits some "
            "replications to check that. Otherwise add"
        )
        return InputError(
            f"{self.folder} holds results that no longer match the study: {listing(changes)}. "
            f"{keep if offer_keep else 'Add'} --recompute (in Python, recompute=True) to redo just "
            "those, or give another folder with --out. Nothing is deleted either way."
        )

    def _match(self) -> None:
        known = {
            recipe_key(self._stored[key] | codes): key
            for kept in self.manifest.kept
            for key in kept.series
            if key in self._stored
            for codes in (kept.before, kept.after)
        }
        # Of two series with one recipe, that which the folder's tables show comes last and wins.
        for key in (*self._stored, *self._listed.values()):
            known[recipe_key(self._stored[key])] = key
        for cell, entry in zip(self._study.cells, self.manifest.cells, strict=True):
            for position, fresh in zip(cell.estimators, list(entry.series.values()), strict=True):
                self._open[cell.index, position] = fresh
                if fresh in known:
                    self._adopt(cell, position, known[fresh])

    def _adopt(self, cell: Cell, position: int, key: str) -> None:
        fresh = self._open.pop((cell.index, position))
        recipe = self._wanted[fresh]
        self.manifest.cells[cell.index].series[recipe["label"]] = key
        if fresh not in self._stored:
            del self.manifest.recipes[fresh]
        self.manifest.recipes[key] = recipe

    def _keep(self, doubts: list[Doubt], label: str, refitted: int) -> None:
        by_code: defaultdict[tuple[Any, ...], list[str]] = defaultdict(list)
        for doubt in doubts:
            wanted = self._wanted[self._open[doubt.cell.index, doubt.position]]
            change = (tuple(_codes(recipe).items()) for recipe in (self._stored[doubt.key], wanted))
            by_code[tuple(change)].append(doubt.key)
            self._adopt(doubt.cell, doubt.position, doubt.key)
        self.manifest.kept += [
            Kept(
                when=environments.now(),
                estimator=label,
                refitted=refitted,
                before=dict(before),
                after=dict(after),
                series=keys,
            )
            for (before, after), keys in by_code.items()
        ]
        why = "its code has changed" if doubts[0].edited else "simlab or Python has been upgraded"
        self._kept.append(
            f"Keeping the stored results of {label}: {why}, and the {refitted:,} replications "
            "that were fitted again as a check agree with them."
        )

    def _replacing(self) -> Iterator[tuple[Cell, int, Recipe, str]]:
        """Each series without results that takes the place of a stored one, and that one's key."""
        for (index, position), fresh in self._open.items():
            cell, recipe = self._study.cells[index], self._wanted[fresh]
            if key := self._listed.get((canonical(cell.values), recipe["label"])):
                yield cell, position, recipe, key

    def _corrections(self, cell: Cell, position: int, key: str) -> list[str]:
        uses = self._study.uses(cell, self._study.estimators[position])
        return corrected_since(self._stored[key].get("versions", {}), uses)

    def _doubts(self) -> list[Doubt]:
        blank, doubts = dict.fromkeys(CODES), []
        keys = (*self._stored, *self._listed.values())
        similar = {recipe_key(self._stored[key] | blank): key for key in keys}
        for (index, position), fresh in self._open.items():
            if key := similar.get(recipe_key(self._wanted[fresh] | blank)):
                cell, shards = self._study.cells[index], series_shards(self.folder, key)
                edited = self._is_edited(key, cell, position)
                doubts.append(Doubt(cell, position, key, shards, edited))
        return doubts

    def _is_edited(self, key: str, cell: Cell, position: int) -> bool:
        """Whether nothing but an edit can explain a digest that differs."""
        plugins = (self._study.dgps[cell.dgp], self._study.estimators[position].plugin)
        for plugin, stored in zip(plugins, _codes(self._stored[key]).values(), strict=True):
            if format_1.is_marked(stored):
                excused = plugin.format_1_unsure or not self._same_python
            else:
                excused = bool(plugin.pickled) and not self._same_python
            if stored != plugin.digest and not excused:
                return True
        return False

    def _recognised(self, recipe: Recipe) -> Recipe:
        """A recipe with today's digests, where a release had others for the same code or data."""
        if files := recipe.get("files"):
            former = {k: v for cell in self._study.cells for k, v in cell.former_digests.items()}
            recipe = recipe | {"files": {key: former.get(old, old) for key, old in files.items()}}
        plugins = (*self._study.dgps, *(estimator.plugin for estimator in self._study.estimators))
        today = {format_1.marked(old): p.digest for p in plugins for old in p.format_1_digests}
        return recipe | {part: today.get(code, code) for part, code in _codes(recipe).items()}

    def _orphans(self) -> Iterator[tuple[str, Recipe]]:
        """The keys that either format gives the study's series, to find shards with no manifest."""
        study = self._study
        if not (self.folder / "shards").is_dir():
            return
        for cell, estimator in study.series():
            recipe = {k: v for k, v in study.recipe(cell, estimator).items() if k != "versions"}
            former = (study.dgps[cell.dgp].format_1_digests, estimator.plugin.format_1_digests)
            for codes in itertools.product(*former):
                yield digest(recipe | dict(zip(CODES, codes, strict=True))), recipe
        yield from self._wanted.items()


def _codes(recipe: Recipe) -> dict[str, str]:
    return {part: recipe[part] for part in CODES}
