"""The rows that one cell's fits contribute to each table of a run."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from simlab.analysis import curves, measures
from simlab.analysis.cell_fits import CellFits, p_values
from simlab.analysis.measures import UNKNOWN, Measured, as_columns
from simlab.store.records import BOUNDARY, PARAMETER, STATISTIC, UNIT_COVERAGE, UNIT_KINDS
from simlab.store.series import STATUS_NAMES, Quantity, Series
from simlab.study.measure_names import OF_CURVES, OF_PARAMETERS

COUNTS = ["n_used", "n_boundary", "n_not_converged", "n_failed"]

Rows = Iterator[dict[str, Any]]


class Builder(NamedTuple):
    """How to make a table's rows, and its columns after the cell's and the estimator's."""

    rows_of: Callable[[CellFits], Rows]
    columns: list[str]


def _performance_rows(fits: CellFits, kind: str) -> Rows:
    """The measures of each parameter, or of each statistic, as ``kind`` says."""
    for label, series in fits.series.items():
        counts = series.counts()
        is_used = series.used
        reference_values = _reference_values(fits, series, kind)
        for name, quantity in series.quantities(kind).items():
            value, std_error, truth, lower, upper = (column[is_used] for column in quantity)
            performance = measures.performance(
                value, std_error, truth, lower, upper, fits.trim, reference_values.get(name)
            )
            performance["n_missing"] = counts["n_used"] - performance["n_used"]
            row = {"estimator": label, kind: name, "truth": measures.typical_truth(quantity.truth)}
            yield row | counts | performance


def _reference_values(fits: CellFits, series: Series, kind: str) -> dict[str, np.ndarray]:
    """The reference estimator's values in the replications that a series uses.

    They are NaN where the reference has no used fit.
    """
    reference = fits.series.get(fits.reference)
    if reference is None or not reference.used.any():
        return {}
    reference_reps = reference.reps[reference.used]
    wanted_reps = series.reps[series.used]
    positions = np.searchsorted(reference_reps, wanted_reps).clip(max=len(reference_reps) - 1)
    is_matched = reference_reps[positions] == wanted_reps
    return {
        name: np.where(is_matched, quantity.value[reference.used][positions], np.nan)
        for name, quantity in reference.quantities(kind).items()
    }


def _fit_rows(fits: CellFits) -> Rows:
    """How each estimator's fits ended, and how long they took."""
    for label, series in fits.series.items():
        counts = series.counts()
        n_fits = len(series.reps)
        failures = np.arange(n_fits) < counts["n_failed"]  # true as many times as fits failed

        row = {"estimator": label, "n_fits": n_fits, "n_warned": series.n_warned} | counts
        row |= as_columns("failure_rate", measures.proportion(failures))
        yield row | as_columns("seconds", measures.mean(_finite(series.seconds)))


def _rejection_rows(fits: CellFits) -> Rows:
    """How often each test rejects, at each level."""
    for (label, name), test_p_values in p_values(fits.series).items():
        counts = fits.series[label].counts() | {"n_used": len(test_p_values)}
        null_p_values = fits.null.get((label, name))
        for level in fits.levels:
            row = {"estimator": label, "test": name, "level": level} | counts
            if null_p_values is not None:
                power = measures.size_adjusted_power(test_p_values, null_p_values, level)
                if fits.is_null and power is not UNKNOWN:
                    power = Measured(level, 0.0)  # under the null itself, that is exact
                row |= as_columns("size_adjusted_power", power)
            yield row | as_columns("rejection_rate", measures.proportion(test_p_values <= level))


def _unit_rows(fits: CellFits) -> Rows:
    """The scores of each per-row prediction. Each fit has stored its own, and these are pooled."""
    for label, series in fits.series.items():
        scores_by_measure = {
            kind.removeprefix("unit_"): series.quantities(kind)
            for kind in (*UNIT_KINDS, UNIT_COVERAGE)
        }
        for column in scores_by_measure["bias"]:
            row: dict[str, Any] = {"estimator": label, "column": column, **series.counts()}
            for measure, scores in scores_by_measure.items():
                if column in scores:
                    pool = measures.root_mean_square if measure == "rmse" else measures.mean
                    row |= as_columns(measure, pool(_finite(scores[column].value[series.used])))
            yield row


def _curve_rows(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        for name, curve in curves.curves_of(series).items():
            row = {"estimator": label, "curve": name, "point_names": curve.point_names}
            yield row | series.counts() | curves.performance(curve, series.used)


def _boundary_rows(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        for name, is_on_it in sorted(_fits_by_boundary(series).items()):
            if is_on_it.any():
                row = {"estimator": label, "boundary": name, "n_fits": int(is_on_it.sum())}
                yield row | as_columns("rate", measures.proportion(is_on_it))


def _fits_by_boundary(series: Series) -> dict[str, np.ndarray]:
    """For each boundary, which fits ended on it.

    A fit that does not name its boundary is taken to be on that of any parameter at 0.
    """
    is_on_any = series.status == STATUS_NAMES.index("boundary")
    by_boundary = {
        name: is_on_any & (marker.value == 1)
        for name, marker in series.quantities(BOUNDARY).items()
    }

    names_none = _without(is_on_any, by_boundary.values())
    for name, parameter in series.quantities(PARAMETER).items():
        boundary = f"{name} = 0"
        is_at_zero = names_none & (parameter.value == 0)
        by_boundary[boundary] = by_boundary.get(boundary, False) | is_at_zero

    by_boundary["not named"] = _without(is_on_any, by_boundary.values())
    return by_boundary


def _without(mask: np.ndarray, other_masks: Iterable[np.ndarray]) -> np.ndarray:
    """True where a mask is and none of the others are."""
    for other in other_masks:
        mask = mask & ~other
    return mask


def _comparison_rows(fits: CellFits) -> Rows:
    """The mean squared errors of each pair of estimators, on the samples that both fitted."""
    for (label, series), (other_label, other) in itertools.combinations(fits.series.items(), 2):
        positions, other_positions = _paired_positions(series, other)
        other_parameters = other.quantities(PARAMETER)
        for name, parameter in series.quantities(PARAMETER).items():
            if name not in other_parameters or not np.isfinite(parameter.truth).any():
                continue
            pairs = np.array(
                [
                    _squared_errors(parameter, positions),
                    _squared_errors(other_parameters[name], other_positions),
                ]
            )
            squares, other_squares = pairs[:, np.isfinite(pairs).all(axis=0)]

            row = {
                "estimator": label,
                "other": other_label,
                "parameter": name,
                "n_pairs": len(squares),
                "n_failed": series.counts()["n_failed"],
                "n_failed_other": other.counts()["n_failed"],
                "mse": measures.mean(squares).value,
                "mse_other": measures.mean(other_squares).value,
            }
            yield row | as_columns("mse_difference", measures.mean(squares - other_squares))


def _paired_positions(first: Series, second: Series) -> tuple[np.ndarray, np.ndarray]:
    """The positions, in each of two series, of the replications that both use."""
    _, in_first, in_second = np.intersect1d(
        first.reps, second.reps, assume_unique=True, return_indices=True
    )
    is_used_by_both = first.used[in_first] & second.used[in_second]
    return in_first[is_used_by_both], in_second[is_used_by_both]


def _squared_errors(quantity: Quantity, positions: np.ndarray) -> np.ndarray:
    return (quantity.value[positions] - quantity.truth[positions]) ** 2


def _warning_rows(fits: CellFits) -> Rows:
    """Each estimator's warnings, the commonest first."""
    for label, series in fits.series.items():
        counts = series.warnings
        for message in sorted(counts, key=lambda message: (-counts[message], message)):
            yield {"estimator": label, "warning": message, "n_fits": counts[message]}


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _with_errors(*names: str) -> list[str]:
    """The columns of some measures, each followed by that of its Monte Carlo error."""
    return [column for name in names for column in (name, f"{name}_mcse")]


# Released columns keep their places and their names, so the measures that came after the first
# release go last. ``run`` says what happens when a grid key has the name of one.
_MEASURES = list(OF_PARAMETERS)
_FIRST_MEASURES = _MEASURES[: _MEASURES.index("median")]
_LATER_MEASURES = _MEASURES[_MEASURES.index("median") :]
LATER_COLUMNS = ["sd_mcse_robust", *_with_errors(*_LATER_MEASURES)]
_PERFORMANCE_COLUMNS = [
    "truth",
    *COUNTS,
    "n_missing",
    "n_std_errors",
    *_with_errors(*_FIRST_MEASURES),
    "n_intervals",
    *LATER_COLUMNS,
]
CURVE_COLUMNS = ["curve", "n_points", *COUNTS, "n_intervals", *_with_errors(*OF_CURVES)]

BUILDERS = {
    "summary": Builder(
        functools.partial(_performance_rows, kind=PARAMETER), ["parameter", *_PERFORMANCE_COLUMNS]
    ),
    "statistics": Builder(
        functools.partial(_performance_rows, kind=STATISTIC), ["statistic", *_PERFORMANCE_COLUMNS]
    ),
    "fits": Builder(
        _fit_rows, ["n_fits", *COUNTS, "n_warned", *_with_errors("failure_rate", "seconds")]
    ),
    "rejections": Builder(
        _rejection_rows,
        ["test", "level", *COUNTS, *_with_errors("rejection_rate", "size_adjusted_power")],
    ),
    "units": Builder(
        _unit_rows,
        ["column", *COUNTS, *_with_errors("bias", "rmse", "rank_correlation", "coverage")],
    ),
    "curves": Builder(_curve_rows, CURVE_COLUMNS),
    "boundaries": Builder(_boundary_rows, ["boundary", "n_fits", *_with_errors("rate")]),
    "comparisons": Builder(
        _comparison_rows,
        [
            "other",
            "parameter",
            "n_pairs",
            "n_failed",
            "n_failed_other",
            "mse",
            "mse_other",
            *_with_errors("mse_difference"),
        ],
    ),
    "warnings": Builder(_warning_rows, ["warning", "n_fits"]),
}
