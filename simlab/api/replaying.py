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
        fits = {}
        for position in positions:
            fits[code.estimators[position].label] = code.fit(position, sample.data, design, rep)
        return sample, fits


@contextlib.contextmanager
def reopened(
    folder: Path, cell: int | str, rep: int, label: str | None, study: StudyLike | None
) -> Iterator[tuple[Replicator, Cell, list[int]]]:
    """Load a run's code, and yield it with one cell and the positions of the estimators to fit.

    ``label`` chooses one estimator. Without a ``study``, the run's record of its study is used.
    """
    manifest = Manifest.read(folder)
    if manifest.imported:
        raise InputError(
            f"{folder} was imported, so it has no samples. Use the program that made it."
        )
    stored_cell = manifest.cells[_cell_index(manifest, cell)]
    if not 0 <= rep < stored_cell.replications:
        raise InputError(f"{rep} is not valid. Give 0 to {stored_cell.replications - 1}.", "rep")
    if label is not None and label not in stored_cell.series:
        problem = f"no estimator {label!r}. {suggest(label, stored_cell.series)}"
        raise InputError(problem, "estimator")

    recipe = manifest.recipe_of(stored_cell)
    if study is None:
        study = design_of(manifest, [stored_cell]) | {
            "common_random_numbers": recipe["common_random_numbers"],
            "level": manifest.level,
        }
    loaded = load_study(study, seed=recipe["seed"], folder=study_folder(folder, manifest))
    design = cell_like(stored_cell, loaded)
    if design is None:
        settings = show(stored_cell.values)
        raise InputError(f"the study no longer has the cell ({settings}). Put it back.")

    labels = {position: loaded.estimators[position].label for position in design.estimators}
    positions = [position for position in labels if label is None or labels[position] == label]
    unchanged = Succession(folder, loaded).unchanged(design)
    for position in positions:
        if labels[position] not in unchanged:
            message = (
                f"Code or settings have changed since the run, so {labels[position]} may differ."
            )
            warnings.warn(message, DataWarning, stacklevel=4)

    with replicator(loaded.code) as code, threadpool_limits(1):  # one thread, as in the run
        yield code, design, positions


def _cell_index(manifest: Manifest, cell: int | str) -> int:
    """Find a cell that is given by its number, or by its grid values as in ``n=20``."""
    names = [show(stored.values).replace(" ", "") for stored in manifest.cells]
    text = str(cell).replace(" ", "")
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    if text in names:
        return names.index(text)

    remedy = f"Give a number from 0 to {len(names) - 1}"
    has_grid = bool(names[0])
    remedy += f", or its values. {suggest(text, names)}" if has_grid else "."
    raise InputError(f"no cell {cell!r}. {remedy}", "cell")
