"""Reads a user's data, checks an estimator's options, and fits it."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from dgp import settings
from dgp.errors import DataWarning, InputError
from simlab.data.files import read_table
from simlab.data.frames import as_frame, with_typed_names
from simlab.data.label_typos import warn_of_spellings
from simlab.data.reading import CHOICES, line_ranges
from simlab.data.unreadable import is_mentioned, refuse_if_used
from simlab.engine.replication import fit_once
from simlab.errors import located
from simlab.estimate import Estimate
from simlab.estimate.plans import Plan
from simlab.inference.parallel import watched_by
from simlab.report.progress import FitProgress
from simlab.study.plugins import BUILT_IN, Plugin, available, model_behind, resolve

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]

# The options that say how to read a file, and are not passed to the estimator.
READING = CHOICES


def fit(name: str | Callable[..., Any], data: Data, **options: Any) -> Estimate:
    """Fit an estimator, with the intervals and tests that are shown to cover for it.

    name: a name from ``simlab list``, ``file.py:function``, a function, or a ``Model``
    data: a frame, or the path of a file; ``decimal``, ``encoding``, ``sheet``, ``date_format``,
        ``missing``, ``row_names``, ``header_row``, ``keep_rows`` and ``drop_rows`` say how to
        read it
    options: the estimator's own; ``inference`` is ``auto`` for a built-in or a ``Model``
    """
    plugin = resolve(name, "estimator", Path.cwd())
    frame, options = prepared(plugin, data, options)
    estimate = fit_with_progress(plugin, frame, options)
    if isinstance(data, str | os.PathLike):
        estimate.model |= {"data": Path(data).name}
    return estimate


def prepared(
    plugin: Plugin, data: Data, options: Mapping[str, Any], also: tuple[str, ...] = ()
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the data as a frame, and the estimator's options after checking them.

    ``also`` has the caller's own keywords, which a misspelt option may have meant.
    """
    with available([plugin]):
        function = plugin.load()
    keywords = settings.keywords(function)

    # An option that the estimator takes is the estimator's, even if it has a reading choice's name.
    reading = {}
    if isinstance(data, str | os.PathLike):
        reading = {key: options[key] for key in READING if key in options and key not in keywords}
    estimator_options = {key: value for key, value in options.items() if key not in reading}
    checked = with_defaults(plugin, function, settings.check(function, estimator_options, also))

    if not isinstance(data, str | os.PathLike):
        return with_typed_names(as_frame(data), checked), checked
    with located(str(data)):
        return read_data(plugin, Path(data).expanduser(), checked, **reading), checked


def with_defaults(
    plugin: Plugin, function: Callable[..., Any], options: dict[str, Any]
) -> dict[str, Any]:
    """Make "auto" the inference of a built-in or a ``Model``. A user's function keeps its own."""
    if is_built_in(plugin) or model_behind(function):
        return options | {"inference": options.get("inference", "auto")}
    return options


def without_none(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the options that are None, which stands for one that was not given."""
    return {key: value for key, value in options.items() if value is not None}


def is_built_in(plugin: Plugin) -> bool:
    """Whether an estimator or a DGP comes with simlab."""
    return plugin.digest == BUILT_IN


def has_our_options(plugin: Plugin) -> bool:
    """Whether an estimator is a built-in or a ``Model``, whose options and result simlab knows."""
    with available([plugin]):
        return is_built_in(plugin) or model_behind(plugin.load()) is not None


def plan_of(plugin: Plugin, estimate: Estimate, options: dict[str, Any]) -> Plan | None:
    """Return the plan by which a fit draws samples, if it has one.

    A user's function may have changed the fit that it returns, so its fit has no plan.
    """
    if not (estimate._planner and has_our_options(plugin)):
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit gave them
        return estimate._planner(estimate, options)


def keywords_of(plugin: Plugin) -> dict[str, Any]:
    """Return the options that an estimator takes, each as an ``inspect.Parameter``."""
    with available([plugin]):
        return settings.keywords(plugin.load())


def read_file(path: Path, **reading: Any) -> pd.DataFrame:
    """Read a file's table, with the choices in ``READING`` in the forms that a user gives them."""
    if reading.get("decimal") not in (None, ".", ","):
        raise InputError(f"{reading['decimal']!r} is not valid. Give '.' or ','.", "decimal")
    if not isinstance(reading.get("header_row"), int | None):
        raise InputError("give the row's number, counting from 1.", "header_row")

    reading["drop_rows"] = line_ranges(reading.get("drop_rows") or ())
    reading["missing"] = _missing_codes(reading.get("missing"))
    return read_table(path, **reading)


def read_data(
    plugin: Plugin, path: Path, options: Mapping[str, Any], **reading: Any
) -> pd.DataFrame:
    """Read a file's table for an estimator, and check the columns that its options mention."""
    data = with_typed_names(read_file(path, **reading), options)
    options_text = " ".join(map(str, options.values()))
    refuse_if_used(data, options_text)

    if not is_built_in(plugin):  # a built-in checks the spelling of labels itself
        for name, column in data.items():
            if is_mentioned(name, options_text):
                warn_of_spellings(column)
    return data


def fit_with_progress(
    plugin: Plugin, data: pd.DataFrame, options: dict[str, Any], progress: bool = True
) -> Estimate:
    """Fit the data. If the intervals take long, show the fit and then their progress."""
    with FitProgress(progress) as display, watched_by(display):
        estimate = fit_once(plugin, data, options)

    estimate.n_obs = len(data) if estimate.n_obs is None else int(estimate.n_obs)
    if not is_built_in(plugin):  # a built-in records these itself
        estimate.model = estimate.model | {"estimator": plugin.name, "options": options}
    return estimate


def labelled_units(
    estimate: Estimate, data: pd.DataFrame, options: Mapping[str, Any]
) -> pd.DataFrame | None:
    """Tabulate each row's place in the file, its firm and period, and what the fit says of it.

    The result is None if the fit says nothing of single rows.
    """
    table = _results_by_row(estimate, data)
    if table is None:
        return None
    table = table.reset_index(allow_duplicates=True)

    names = [options.get(key) for key in ("entity", "market", "time")]
    label_columns = dict.fromkeys(name for name in names if isinstance(name, str) and name in data)
    for position, name in enumerate(label_columns, 1):
        heading = f"data_{name}" if name in table else name
        table.insert(position, heading, data[name].array)
    return table


def _results_by_row(estimate: Estimate, data: pd.DataFrame) -> pd.DataFrame | None:
    """The fit's ``units`` and any further columns of its predictions, on the data's index."""
    units = None if estimate.units is None else estimate.units.set_axis(data.index)
    if not estimate._fitted:
        return units
    predictions = estimate._fitted.predict(None)
    if len(predictions) != len(data):
        return units
    if units is None:
        return predictions.set_axis(data.index)

    further = {name: predictions[name].to_numpy() for name in predictions if name not in units}
    return units.assign(**further)


def _missing_codes(missing: Any) -> list[str]:
    """List the codes for a missing value, from one item or several. An item may hold commas."""
    if missing is None:
        return []
    items = missing if isinstance(missing, list | tuple) else [missing]
    return [code.strip() for item in items for code in str(item).split(",")]
