"""Reruns one replication of a stored run in this process."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from dgp.errors import DataWarning, InputError, suggest
from dgp.sample import Sample
from simlab.engine.replication import Replicator, replicator
from simlab.estimate import Estimate
from simlab.reproducing.studies import cell_like, design_of, study_folder
from simlab.store.manifest import Manifest
from simlab.store.resuming import Succession
from simlab.study.design import Cell
from simlab.study.identity import show
from simlab.study.loader import StudyLike, load_study


def replay(
    folder: str | os.PathLike[str],
    cell: int | str,
    rep: int,
    *,
    estimator: str | None = None,
    study: StudyLike | None = None,
) -> tuple[Sample, dict[str, Estimate]]:
    """Draw one replication's sample again, and fit it. An estimator's exception is raised.

    This runs the code that the run names, as it is now. Pass ``study`` if that code has moved,
    or was given as functions.
    """
    with reopened(Path(folder), cell, rep, estimator, study) as (code, design, positions):
        sample = code.draw(design, rep)
        return sample, {
            code.estimators[i].label: code.fit(i, sample.data, design, rep) for i in positions
        }


@contextlib.contextmanager
def reopened(
    folder: Path, cell: int | str, rep: int, label: str | None, study: StudyLike | None
) -> Iterator[tuple[Replicator, Cell, list[int]]]:
    """A run's code, one of its cells, and the positions of the estimators to fit."""
    manifest = Manifest.read(folder)
    if manifest.imported:
        raise InputError(
            f"{folder} was imported, so it has no samples. Use the program that made it."
        )
    entry = manifest.cells[_cell_index(manifest, cell)]
    if not 0 <= rep < entry.replications:
        raise InputError(f"{rep} is not valid. Give 0 to {entry.replications - 1}.", "rep")
    if label is not None and label not in entry.series:
        raise InputError(f"no estimator {label!r}. {suggest(label, entry.series)}", "estimator")
    recipe = manifest.recipe_of(entry)
    if study is None:
        study = design_of(manifest, [entry]) | {
            "common_random_numbers": recipe["common_random_numbers"],
            "level": manifest.level,
        }
    plan = load_study(study, seed=recipe["seed"], folder=study_folder(folder, manifest))
    if (design := cell_like(entry, plan)) is None:
        raise InputError(f"the study no longer has the cell ({show(entry.values)}). Put it back.")
    positions = [k for k in design.estimators if label in (None, plan.estimators[k].label)]
    unchanged = Succession(folder, plan).unchanged(design)
    for chosen in (plan.estimators[i] for i in positions):
        if chosen.label not in unchanged:
            message = f"Code or settings have changed since the run, so {chosen.label} may differ."
            warnings.warn(message, DataWarning, stacklevel=4)
    with replicator(plan.code) as code, threadpool_limits(1):
        yield code, design, positions


def _cell_index(manifest: Manifest, cell: int | str) -> int:
    """A cell is given by its number or by its grid values, as in ``n=20``."""
    names = [show(entry.values).replace(" ", "") for entry in manifest.cells]
    text = str(cell).replace(" ", "")
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    if text in names:
        return names.index(text)
    choices = f", or its values. {suggest(text, names)}" if names[0] else "."
    raise InputError(f"no cell {cell!r}. Give a number from 0 to {len(names) - 1}{choices}", "cell")
