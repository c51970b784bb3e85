"""Decides which of a folder's stored series a study carries on.

Each series of the study has a recipe, whose hash is its *fresh key*. If a stored series has the
same recipe, the study *adopts* it, under the key that it was stored with. If one differs only in
the digests of its code, it is in *doubt*, and is adopted if some refits agree with it. A series
that is left *unmatched* is computed from the start. If it takes the place of a stored series, that
one is outdated, and the user must say what to do.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dgp.errors import InputError, listing
from simlab.store import environments
from simlab.store.manifest import CODES, FILE_NAME, PYTHON, Kept, Manifest
from simlab.store.recipe_changes import Recipe, differences
from simlab.store.shards import Shard, series_shards
from simlab.study import format_1
from simlab.study.design import Cell
from simlab.study.identity import canonical, digest, recipe_key
from simlab.study.model import Study
from simlab.study.versions import corrected_since

# What a dropped series must share with the study, or else the folder holds another study.
_SHARED_FIELDS = ("seed", "common_random_numbers", "dgp", "dgp_code")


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


class _Replacement(NamedTuple):
    """An unmatched series of the study, and the key of the stored one whose place it takes."""

    cell: Cell
    position: int
    recipe: Recipe
    stored_key: str


class Succession:
    """Matches a study's series with those that a folder has stored. It writes nothing.

    ``manifest`` is the study's, with the keys of the stored series that it carries on.
    """

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder = folder
        self._study = study
        self.manifest = Manifest.of(study, folder)
        self._study_recipes = dict(self.manifest.recipes)  # by fresh key

        previous = self._previous_manifest()
        self.manifest.environments = previous.environments
        self.manifest.kept = previous.kept
        self._is_same_python = previous.python == PYTHON
        self._stored_recipes = {
            key: self._with_current_digests(recipe)
            for key, recipe in previous.recipes.items()
            if series_shards(folder, key)
        }
        self.manifest.recipes = self._stored_recipes | self.manifest.recipes

        # The stored series that the folder's tables show, by their cell's values and their label.
        self._shown_keys: dict[tuple[str, str], str] = {}
        for cell in previous.cells:
            for label, key in cell.series.items():
                if key in self._stored_recipes:
                    self._shown_keys[canonical(cell.values), label] = key

        # The fresh key of each unmatched series, by its cell's index and its estimator's position.
        self._unmatched: dict[tuple[int, int], str] = {}
        self._refit_differences: dict[str, str] = {}  # by the estimator's label
        self._keeping_notices: list[str] = []
        self._adopt_identical_series()

    def settle_doubts(self, keep: bool, recompute: bool, recheck: Recheck) -> None:
        """Carry on the series whose code has another digest, if refits of them agree.

        Those whose code was edited are tried only with ``keep``.
        """
        doubts = [doubt for doubt in self._doubts() if keep or not doubt.edited]
        if doubts and not recompute:
            other_changes = self.changes(ignoring=doubts)
            if other_changes:  # the run is refused whatever the refits show
                raise self.refusal(other_changes, offer_keep=not keep)

        for position, estimator in enumerate(self._study.estimators):
            estimator_doubts = [doubt for doubt in doubts if doubt.position == position]
            if not estimator_doubts:
                continue
            label = estimator.label
            n_refitted, difference = recheck(estimator_doubts)
            if difference:
                self._refit_differences[label] = f"{label} now differs {difference}"
            else:
                self._adopt_doubted_series(estimator_doubts, label, n_refitted)

    def changes(self, ignoring: Sequence[Doubt] = ()) -> list[str]:
        """One line for each change by the user that outdates stored results."""
        ignored = {(doubt.cell.index, doubt.position) for doubt in ignoring}
        lines: list[str] = []
        for replacement in self._replacements():
            cell, position, recipe, stored_key = replacement
            before = self._stored_recipes[stored_key]
            if self._corrections(replacement):  # other digests are then not the user's doing
                before = before | _code_digests(recipe)
            if (cell.index, position) in ignored:
                continue
            lines += differences(before, recipe)
            if recipe["label"] in self._refit_differences:
                lines.append(self._refit_differences[recipe["label"]])

        carries_nothing_on = len(self._unmatched) == len(self._study_recipes) and not ignored
        if carries_nothing_on:
            lines += self._differences_from_dropped_series()
        return list(dict.fromkeys(lines))

    def unchanged(self, cell: Cell) -> list[str]:
        """The labels of a cell's estimators for which nothing is known to have changed."""
        replaced = {entry.position for entry in self._replacements() if entry.cell is cell}
        only_upgraded = {
            doubt.position for doubt in self._doubts() if doubt.cell is cell and not doubt.edited
        }
        changed = replaced - only_upgraded
        return [
            self._study.estimators[position].label
            for position in cell.estimators
            if position not in changed
        ]

    def notices(self) -> list[str]:
        """Sentences on what was kept, and what is redone as simlab's numbers were corrected."""
        labels_by_correction: defaultdict[str, list[str]] = defaultdict(list)
        for replacement in self._replacements():
            for correction in self._corrections(replacement):
                labels_by_correction[correction].append(replacement.recipe["label"])

        return self._keeping_notices + [
            f"Since these results were stored, {correction} So {listing(dict.fromkeys(labels))} "
            "will be computed again where that applies. The old results stay on disk."
            for correction, labels in labels_by_correction.items()
        ]

    def refusal(self, changes: list[str], offer_keep: bool = True) -> InputError:
        """The error for changes that the user has not said what to do about."""
        keep_may_help = not self._refit_differences and any(
            doubt.edited for doubt in self._doubts()
        )
        if offer_keep and keep_may_help:
            advice = (
                "If the edit changes no result, add --keep (in Python, keep=True): it refits some "
                "replications to check that. Otherwise add"
            )
        else:
            advice = "Add"
        return InputError(
            f"{self.folder} holds results that no longer match the study: {listing(changes)}. "
            f"{advice} --recompute (in Python, recompute=True) to redo just "
            "those, or give another folder with --out. Nothing is deleted either way."
        )

    def _previous_manifest(self) -> Manifest:
        """The folder's manifest. If it has none, one with the series that may be there anyway."""
        if not (self.folder / FILE_NAME).exists():
            recipes = dict(self._possible_orphans())
            return self.manifest.model_copy(update={"cells": [], "recipes": recipes})

        previous = Manifest.read(self.folder)
        if previous.imported:
            raise InputError(
                f"{self.folder} holds imported results. Give another folder with --out."
            )
        return previous

    def _possible_orphans(self) -> Iterator[tuple[str, Recipe]]:
        """The keys that either format gives the study's series, to find shards with no manifest."""
        if not (self.folder / "shards").is_dir():
            return

        for cell, estimator in self._study.series():
            recipe = dict(self._study.recipe(cell, estimator))
            recipe.pop("versions", None)  # which format 1 did not have
            dgp_digests = self._study.dgps[cell.dgp].format_1_digests
            for digests in itertools.product(dgp_digests, estimator.plugin.format_1_digests):
                yield digest(recipe | dict(zip(CODES, digests, strict=True))), recipe
        yield from self._study_recipes.items()

    def _with_current_digests(self, recipe: Recipe) -> Recipe:
        """A recipe with today's digests, where a release had others for the same code or data."""
        files = recipe.get("files")
        if files:
            current_of_data: dict[str, str] = {}
            for cell in self._study.cells:
                current_of_data |= cell.former_digests
            files = {key: current_of_data.get(old, old) for key, old in files.items()}
            recipe = recipe | {"files": files}

        current_of_code = {}
        for plugin in [*self._study.dgps, *(entry.plugin for entry in self._study.estimators)]:
            for old in plugin.format_1_digests:
                current_of_code[format_1.marked(old)] = plugin.digest
        return recipe | {
            field: current_of_code.get(old, old) for field, old in _code_digests(recipe).items()
        }

    def _stored_keys_with_shown_last(self) -> list[str]:
        """Of two series with one recipe, that which the folder's tables show comes last and wins.

        Each of those is in the list twice.
        """
        return [*self._stored_recipes, *self._shown_keys.values()]

    def _adopt_identical_series(self) -> None:
        """Adopt each stored series that has a recipe of the study's. The rest stay unmatched."""
        stored_key_of = {}  # by fresh key
        # A series that has outlived a change of code serves the code on either side of it.
        for entry in self.manifest.kept:
            for key in entry.series:
                if key in self._stored_recipes:
                    for digests in (entry.before, entry.after):
                        stored_key_of[recipe_key(self._stored_recipes[key] | digests)] = key
        for key in self._stored_keys_with_shown_last():
            stored_key_of[recipe_key(self._stored_recipes[key])] = key

        for cell, cell_entry in zip(self._study.cells, self.manifest.cells, strict=True):
            fresh_keys = list(cell_entry.series.values())
            for position, fresh_key in zip(cell.estimators, fresh_keys, strict=True):
                self._unmatched[cell.index, position] = fresh_key
                if fresh_key in stored_key_of:
                    self._adopt(cell, position, stored_key_of[fresh_key])

    def _adopt(self, cell: Cell, position: int, stored_key: str) -> None:
        """Carry on a stored series as the study's for an estimator in a cell."""
        fresh_key = self._unmatched.pop((cell.index, position))
        recipe = self._study_recipes[fresh_key]
        self.manifest.cells[cell.index].series[recipe["label"]] = stored_key
        if fresh_key not in self._stored_recipes:
            del self.manifest.recipes[fresh_key]
        self.manifest.recipes[stored_key] = recipe

    def _adopt_doubted_series(self, doubts: list[Doubt], label: str, n_refitted: int) -> None:
        """Adopt one estimator's series whose refits agreed, and put that on record."""
        # By the digests of code before and after, which differ between cells with other DGPs.
        keys_by_change = defaultdict(list)
        for doubt in doubts:
            fresh_key = self._unmatched[doubt.cell.index, doubt.position]
            before = tuple(_code_digests(self._stored_recipes[doubt.key]).items())
            after = tuple(_code_digests(self._study_recipes[fresh_key]).items())
            keys_by_change[before, after].append(doubt.key)
            self._adopt(doubt.cell, doubt.position, doubt.key)

        self.manifest.kept += [
            Kept(
                when=environments.now(),
                estimator=label,
                refitted=n_refitted,
                before=dict(before),
                after=dict(after),
                series=keys,
            )
            for (before, after), keys in keys_by_change.items()
        ]

        if doubts[0].edited:
            reason = "its code has changed"
        else:
            reason = "simlab or Python has been upgraded"
        self._keeping_notices.append(
            f"Keeping the stored results of {label}: {reason}, and the {n_refitted:,} replications "
            "that were fitted again as a check agree with them."
        )

    def _replacements(self) -> Iterator[_Replacement]:
        """Each unmatched series that takes the place of one that the folder's tables show."""
        for (index, position), fresh_key in self._unmatched.items():
            cell = self._study.cells[index]
            recipe = self._study_recipes[fresh_key]
            stored_key = self._shown_keys.get((canonical(cell.values), recipe["label"]))
            if stored_key:
                yield _Replacement(cell, position, recipe, stored_key)

    def _differences_from_dropped_series(self) -> Iterator[str]:
        """How the study's seed and DGP differ from those of shown series that nothing replaces."""
        recipe_by_dgp = {recipe["dgp"]: recipe for recipe in self._study_recipes.values()}
        replaced_keys = {replacement.stored_key for replacement in self._replacements()}
        for key in self._shown_keys.values():
            if key in replaced_keys:
                continue
            before = self._stored_recipes[key]
            of_first_dgp = next(iter(recipe_by_dgp.values()))
            in_study = recipe_by_dgp.get(before["dgp"], of_first_dgp)
            after = before | {field: in_study[field] for field in _SHARED_FIELDS}
            yield from differences(before, after)

    def _corrections(self, replacement: _Replacement) -> list[str]:
        """The corrections to simlab's numbers that have outdated a replaced series."""
        uses = self._study.uses(replacement.cell, self._study.estimators[replacement.position])
        stored_versions = self._stored_recipes[replacement.stored_key].get("versions", {})
        return corrected_since(stored_versions, uses)

    def _doubts(self) -> list[Doubt]:
        """Each unmatched series for which a stored one differs only in its digests of code."""
        stored_key_of = {
            _key_without_code(self._stored_recipes[key]): key
            for key in self._stored_keys_with_shown_last()
        }
        doubts = []
        for (index, position), fresh_key in self._unmatched.items():
            key = stored_key_of.get(_key_without_code(self._study_recipes[fresh_key]))
            if key:
                cell = self._study.cells[index]
                shards = series_shards(self.folder, key)
                edited = self._is_edited(key, cell, position)
                doubts.append(Doubt(cell, position, key, shards, edited))
        return doubts

    def _is_edited(self, stored_key: str, cell: Cell, position: int) -> bool:
        """Whether nothing but an edit can explain a digest that differs."""
        plugins = (self._study.dgps[cell.dgp], self._study.estimators[position].plugin)
        stored_digests = _code_digests(self._stored_recipes[stored_key]).values()
        for plugin, stored_digest in zip(plugins, stored_digests, strict=True):
            if format_1.is_marked(stored_digest):
                upgrade_may_explain = plugin.format_1_unsure or not self._is_same_python
            else:
                upgrade_may_explain = bool(plugin.pickled) and not self._is_same_python
            if stored_digest != plugin.digest and not upgrade_may_explain:
                return True
        return False


def _code_digests(recipe: Recipe) -> dict[str, str]:
    """The fields of a recipe with the digests of the DGP's code and of the estimator's."""
    return {field: recipe[field] for field in CODES}


def _key_without_code(recipe: Recipe) -> str:
    """A key that recipes share if they differ only in their digests of code."""
    return recipe_key(recipe | dict.fromkeys(CODES))
