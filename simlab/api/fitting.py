"""Fits an estimator to a user's data."""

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
    estimate.model |= {"data": Path(data).name} if isinstance(data, str | os.PathLike) else {}
    return estimate


def prepared(
    plugin: Plugin, data: Data, options: Mapping[str, Any], also: tuple[str, ...] = ()
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data as a frame, and the options checked. ``also`` has keys that a typo may mean."""
    is_path = isinstance(data, str | os.PathLike)
    with available([plugin]):
        function = plugin.load()
    own = settings.keywords(function)
    how = {k: options[k] for k in READING if is_path and k in options and k not in own}
    given = {key: value for key, value in options.items() if key not in how}
    checked = with_defaults(plugin, function, settings.check(function, given, also))
    if not isinstance(data, str | os.PathLike):
        return with_typed_names(as_frame(data), checked), checked
    with located(str(data)):
        return read_data(plugin, Path(data).expanduser(), checked, **how), checked


def with_defaults(
    plugin: Plugin, function: Callable[..., Any], options: dict[str, Any]
) -> dict[str, Any]:
    """A user's own function keeps its own defaults."""
    if is_ours(plugin) or model_behind(function):
        return options | {"inference": options.get("inference", "auto")}
    return options


def has_our_options(plugin: Plugin) -> bool:
    """Whether an estimator is a built-in or a ``Model``, whose options and result simlab knows."""
    with available([plugin]):
        return is_ours(plugin) or model_behind(plugin.load()) is not None


def plan_of(plugin: Plugin, estimate: Estimate, options: dict[str, Any]) -> Plan | None:
    """How a fit draws samples. A user's function may have changed the fit, so it has no plan."""
    if not (estimate._planner and has_our_options(plugin)):
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the fit gave them
        return estimate._planner(estimate, options)


def keywords_of(plugin: Plugin) -> dict[str, Any]:
    """An estimator's options."""
    with available([plugin]):
        return settings.keywords(plugin.load())


def is_ours(plugin: Plugin) -> bool:
    """Whether an estimator is a built-in."""
    return plugin.digest == BUILT_IN


def read_file(path: Path, **how: Any) -> pd.DataFrame:
    """A file's table, read with the choices in ``READING`` as a user gives them."""
    if how.get("decimal") not in (None, ".", ","):
        raise InputError(f"{how['decimal']!r} is not valid. Give '.' or ','.", "decimal")
    if not isinstance(how.get("header_row"), int | None):
        raise InputError("give the row's number, counting from 1.", "header_row")
    how["drop_rows"] = line_ranges(how.get("drop_rows") or ())
    codes = how.pop("missing", None)
    codes = codes if isinstance(codes, list | tuple) else [] if codes is None else [codes]
    missing = [code.strip() for item in codes for code in str(item).split(",")]
    return read_table(path, missing=missing, **how)


def read_data(plugin: Plugin, path: Path, options: Mapping[str, Any], **how: Any) -> pd.DataFrame:
    """A file's table. Labels are checked here for an estimator that will not check them itself."""
    data = with_typed_names(read_file(path, **how), options)
    mentioned = " ".join(map(str, options.values()))
    refuse_if_used(data, mentioned)
    for name, column in data.items():
        if not is_ours(plugin) and is_mentioned(name, mentioned):
            warn_of_spellings(column)
    return data


def fit_with_progress(
    plugin: Plugin, data: pd.DataFrame, options: dict[str, Any], progress: bool = True
) -> Estimate:
    """If the intervals take long, the fit is shown on standard error, and then their progress."""
    with FitProgress(progress) as display, watched_by(display):
        estimate = fit_once(plugin, data, options)
    estimate.n_obs = len(data) if estimate.n_obs is None else int(estimate.n_obs)
    if not is_ours(plugin):
        estimate.model = estimate.model | {"estimator": plugin.name, "options": options}
    return estimate


def labelled_units(
    estimate: Estimate, data: pd.DataFrame, options: Mapping[str, Any]
) -> pd.DataFrame | None:
    """Each row's place in the file, its firm and period, and all that the fit says of it."""
    values = None if estimate.units is None else estimate.units.set_axis(data.index)
    if estimate._fitted:
        own = estimate._fitted.predict(None)
        if len(own) == len(data):
            own = own.set_axis(data.index)
            values = (
                own
                if values is None
                else values.assign(
                    **{name: own[name].to_numpy() for name in own if name not in values}
                )
            )
    if values is None:
        return None
    values = values.reset_index(allow_duplicates=True)
    named = (options.get(key) for key in ("entity", "market", "time"))
    columns = dict.fromkeys(name for name in named if isinstance(name, str) and name in data)
    for position, name in enumerate(columns, 1):
        values.insert(position, f"data_{name}" if name in values else name, data[name].array)
    return values
