"""The DGPs, estimators and models of one check."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from simlab.study.design import DGP, Cell
from simlab.study.model import Study
from simlab.study.plugins import Plugin, available, model_behind

Kind = Literal["DGP", "estimator", "model"]


@dataclass(frozen=True)
class Subject:
    """``plugin`` is the code under test. Its samples come from ``cells``, or else from ``data``.

    A cell's ``dgp`` is a position in ``dgps``, which are called ``dgp_labels`` in the findings.
    A DGP's subject has in ``fitted_by`` the estimators whose names should match its truth.
    """

    label: str
    kind: Kind
    plugin: Plugin
    options: dict[str, Any] = field(default_factory=dict)
    data: pd.DataFrame | None = None
    cells: tuple[Cell, ...] = ()
    dgps: tuple[Plugin, ...] = ()
    dgp_labels: tuple[str, ...] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fitted_by: tuple["Subject", ...] = ()

    def cell_of(self, sample: int) -> Cell:
        """The samples go through the cells in turn."""
        return self.cells[sample % len(self.cells)]


def of_study(study: Study) -> list[Subject]:
    """Each DGP and each estimator, and each ``Model`` that any of those is made from."""
    dgp_labels = tuple(_label_of_dgp(study, position) for position in range(len(study.dgps)))
    shared: dict[str, Any] = {
        "dgps": tuple(study.dgps),
        "dgp_labels": dgp_labels,
        "tables": study.tables,
    }
    estimators = []
    for position, estimator in enumerate(study.estimators):
        cells = tuple(cell for cell in study.cells if position in cell.estimators)
        estimators.append(
            Subject(
                estimator.label,
                "estimator",
                estimator.plugin,
                estimator.options,
                cells=cells,
                **shared,
            )
        )
    dgps = []
    for position, plugin in enumerate(study.dgps):
        cells = tuple(cell for cell in study.cells if cell.dgp == position)
        if cells:
            fitted_by = tuple(
                estimator
                for estimator in estimators
                if any(cell.dgp == position for cell in estimator.cells)
            )
            label = dgp_labels[position]
            dgps.append(Subject(label, "DGP", plugin, cells=cells, fitted_by=fitted_by, **shared))
    return [*dgps, *_models([*estimators, *dgps]), *estimators]


def of_data(plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> list[Subject]:
    """An estimator on a user's data, after the ``Model`` that it is made from, if any."""
    estimator = Subject(plugin.name, "estimator", plugin, options, data=data)
    return [*_models([estimator]), estimator]


def _label_of_dgp(study: Study, position: int) -> str:
    """It differs from every estimator's, although a ``Model`` may be both."""
    label = study.dgps[position].name
    if len(study.dgps) > 1:
        cells = (cell for cell in study.cells if cell.dgp == position)
        label = next((str(cell.values[DGP]) for cell in cells), label)
    is_taken = any(estimator.label == label for estimator in study.estimators)
    return f"{label} (DGP)" if is_taken else label


def _models(subjects: list[Subject]) -> list[Subject]:
    """A model that several subjects use is checked once, near the first one's parameters."""
    models: dict[str, Subject] = {}
    for subject in subjects:
        name = subject.plugin.name
        if name not in models and not subject.plugin.r_code:
            with available([subject.plugin]):
                is_model = model_behind(subject.plugin.load()) is not None
            if is_model:
                models[name] = replace(subject, label=f"{name} (model)", kind="model", fitted_by=())
    return list(models.values())
