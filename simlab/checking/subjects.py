"""The subjects of one check: the DGPs, estimators and models whose code it tries."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from simlab.study.design import DGP, Cell
from simlab.study.model import Study
from simlab.study.plugins import Plugin, available, model_behind

SubjectKind = Literal["DGP", "estimator", "model"]


@dataclass(frozen=True)
class Subject:
    """A piece of code to check, which is ``plugin``, and the source of its samples.

    The samples come from a study's ``cells``, or else from a user's ``data``. A cell's ``dgp`` is a
    position in ``dgps``, which are called ``dgp_labels`` in the findings. A DGP's subject has in
    ``fitted_by`` the estimators whose names should match its truth.
    """

    label: str
    kind: SubjectKind
    plugin: Plugin
    options: dict[str, Any] = field(default_factory=dict)
    data: pd.DataFrame | None = None
    cells: tuple[Cell, ...] = ()
    dgps: tuple[Plugin, ...] = ()
    dgp_labels: tuple[str, ...] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fitted_by: tuple["Subject", ...] = ()

    def cell_of(self, sample: int) -> Cell:
        """Return the cell of the sample with this number. The samples take the cells in turn."""
        return self.cells[sample % len(self.cells)]


def of_study(study: Study) -> list[Subject]:
    """List a study's DGPs, each ``Model`` that its code is made from, and its estimators."""
    dgp_labels = tuple(_label_of_dgp(study, position) for position in range(len(study.dgps)))
    sources: dict[str, Any] = {
        "dgps": tuple(study.dgps),
        "dgp_labels": dgp_labels,
        "tables": study.tables,
    }

    estimators = []
    for position, entry in enumerate(study.estimators):
        cells = tuple(cell for cell in study.cells if position in cell.estimators)
        estimators.append(
            Subject(entry.label, "estimator", entry.plugin, entry.options, cells=cells, **sources)
        )

    dgps = []
    for position, plugin in enumerate(study.dgps):
        cells = tuple(cell for cell in study.cells if cell.dgp == position)
        if not cells:
            continue
        fitted_by = tuple(estimator for estimator in estimators if _fits_dgp(estimator, position))
        label = dgp_labels[position]
        dgps.append(Subject(label, "DGP", plugin, cells=cells, fitted_by=fitted_by, **sources))
    return [*dgps, *_models_behind([*estimators, *dgps]), *estimators]


def of_data(plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> list[Subject]:
    """List an estimator on a user's data, after the ``Model`` that it is made from, if any."""
    estimator = Subject(plugin.name, "estimator", plugin, options, data=data)
    return [*_models_behind([estimator]), estimator]


def _fits_dgp(estimator: Subject, dgp_position: int) -> bool:
    return any(cell.dgp == dgp_position for cell in estimator.cells)


def _label_of_dgp(study: Study, position: int) -> str:
    """Give a DGP a label that differs from every estimator's, although a ``Model`` may be both."""
    cells = [cell for cell in study.cells if cell.dgp == position]
    if len(study.dgps) > 1 and cells:
        label = str(cells[0].values[DGP])
    else:
        label = study.dgps[position].name
    is_taken = any(estimator.label == label for estimator in study.estimators)
    return f"{label} (DGP)" if is_taken else label


def _models_behind(subjects: list[Subject]) -> list[Subject]:
    """Make a subject of each ``Model`` that these are made from.

    A model that several of them use is checked once, near the first one's parameters.
    """
    models: dict[str, Subject] = {}
    for subject in subjects:
        name = subject.plugin.name
        if name in models or subject.plugin.r_code:
            continue
        with available([subject.plugin]):
            is_model = model_behind(subject.plugin.load()) is not None
        if is_model:
            models[name] = replace(subject, label=f"{name} (model)", kind="model", fitted_by=())
    return list(models.values())
