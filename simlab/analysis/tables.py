"""The rows that one cell's fits contribute to each table of a run."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simlab.analysis import curves, measures
from simlab.analysis.cell_fits import CellFits, p_values
from simlab.store.records import BOUNDARY, PARAMETER, STATISTIC, UNIT_COVERAGE, UNIT_KINDS
from simlab.store.series import STATUS_NAMES, Series
from simlab.study.measure_names import OF_CURVES, OF_PARAMETERS

COUNTS = ["n_used", "n_boundary", "n_not_converged", "n_failed"]

Rows = Iterator[dict[str, Any]]


def _with_errors(*names: str) -> list[str]:
    return [column for name in names for column in (name, f"{name}_mcse")]


def _measured(name: str, measured: measures.Measured) -> dict[str, Any]:
    return dict(zip(_with_errors(name), measured, strict=True))


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _of_reference(fits: CellFits, series: Series, kind: str) -> dict[str, np.ndarray]:
    """The reference estimator's used values, in the replications that a series uses."""
    if (other := fits.series.get(fits.reference)) is None or not other.used.any():
        return {}
    reps, wanted = other.reps[other.used], series.reps[series.used]
    rows = np.searchsorted(reps, wanted).clip(max=len(reps) - 1)
    return {
        name: np.where(reps[rows] == wanted, quantity.value[other.used][rows], np.nan)
        for name, quantity in other.quantities(kind).items()
    }


def _performance(fits: CellFits, kind: str) -> Rows:
    for label, series in fits.series.items():
        counts, used, reference = series.counts(), series.used, _of_reference(fits, series, kind)
        for name, quantity in series.quantities(kind).items():
            value, error, true, lower, upper = (column[used] for column in quantity)
            row = measures.performance(
                value, error, true, lower, upper, fits.trim, reference.get(name)
            )
            row["n_missing"] = counts["n_used"] - row["n_used"]
            truth = measures.typical(quantity.truth)
            yield {"estimator": label, kind: name, "truth": truth} | counts | row


def _fits(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        counts, total = series.counts(), len(series.reps)
        row = {"estimator": label, "n_fits": total, "n_warned": series.n_warned} | counts
        row |= _measured("failure_rate", measures.proportion(np.arange(total) < counts["n_failed"]))
        yield row | _measured("seconds", measures.mean(_finite(series.seconds)))


def _rejections(fits: CellFits) -> Rows:
    for (label, name), found in p_values(fits.series).items():
        counts = fits.series[label].counts() | {"n_used": len(found)}
        for level in fits.levels:
            row = {"estimator": label, "test": name, "level": level} | counts
            if (label, name) in fits.null:
                power = measures.size_adjusted_power(found, fits.null[label, name], level)
                exact = fits.is_null and power is not measures.UNKNOWN
                row |= _measured("size_adjusted_power", (level, 0.0) if exact else power)
            yield row | _measured("rejection_rate", measures.proportion(found <= level))


def _units(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        scores = {
            kind.removeprefix("unit_"): series.quantities(kind)
            for kind in (*UNIT_KINDS, UNIT_COVERAGE)
        }
        for name in scores["bias"]:
            row = {"estimator": label, "column": name} | series.counts()
            for score, by_name in scores.items():
                pool = measures.root_mean_square if score == "rmse" else measures.mean
                if name in by_name:
                    row |= _measured(score, pool(_finite(by_name[name].value[series.used])))
            yield row


def _curves(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        for name, curve in curves.curves_of(series).items():
            row = {"estimator": label, "curve": name, "point_names": curve.point_names}
            yield row | series.counts() | curves.performance(curve, series.used)


def _boundaries(fits: CellFits) -> Rows:
    """A fit that does not name its boundary is taken to be on that of any parameter at 0."""
    for label, series in fits.series.items():
        on_one = series.status == STATUS_NAMES.index("boundary")
        named = {name: on_one & (q.value == 1) for name, q in series.quantities(BOUNDARY).items()}
        silent = on_one & ~np.any([*named.values(), on_one & False], axis=0)
        for name, quantity in series.quantities(PARAMETER).items():
            named[f"{name} = 0"] = named.get(f"{name} = 0", False) | (
                silent & (quantity.value == 0)
            )
        named["not named"] = on_one & ~np.any([*named.values(), on_one & False], axis=0)
        for name, hits in sorted(named.items()):
            if hits.any():
                row = {"estimator": label, "boundary": name, "n_fits": int(hits.sum())}
                yield row | _measured("rate", measures.proportion(hits))


def _comparisons(fits: CellFits) -> Rows:
    """Squared errors are paired on the samples that both estimators fitted."""
    for (label, first), (other, second) in itertools.combinations(fits.series.items(), 2):
        _, left, right = np.intersect1d(first.reps, second.reps, True, return_indices=True)
        both = first.used[left] & second.used[right]
        theirs = second.quantities(PARAMETER)
        for name, ours in first.quantities(PARAMETER).items():
            if name not in theirs or not np.isfinite(ours.truth).any():
                continue
            sides = ((ours, left[both]), (theirs[name], right[both]))
            squares = np.array([(q.value[rows] - q.truth[rows]) ** 2 for q, rows in sides])
            squares = squares[:, np.isfinite(squares).all(axis=0)]
            yield {
                "estimator": label,
                "other": other,
                "parameter": name,
                "n_pairs": squares.shape[1],
                "n_failed": first.counts()["n_failed"],
                "n_failed_other": second.counts()["n_failed"],
                "mse": measures.mean(squares[0])[0],
                "mse_other": measures.mean(squares[1])[0],
            } | _measured("mse_difference", measures.mean(squares[0] - squares[1]))


def _warnings(fits: CellFits) -> Rows:
    for label, series in fits.series.items():
        for message, count in sorted(series.warnings.items(), key=lambda w: (-w[1], w[0])):
            yield {"estimator": label, "warning": message, "n_fits": count}


_MEASURES = list(OF_PARAMETERS)
_FIRST_LATER = _MEASURES.index("median")
# Released columns keep their places, and their names. See ``Run``.
LATER_COLUMNS = ["sd_mcse_robust", *_with_errors(*_MEASURES[_FIRST_LATER:])]
CURVE_COLUMNS = ["curve", "n_points", *COUNTS, "n_intervals", *_with_errors(*OF_CURVES)]
_PERFORMANCE = [
    "truth",
    *COUNTS,
    "n_missing",
    "n_std_errors",
    *_with_errors(*_MEASURES[:_FIRST_LATER]),
    "n_intervals",
    *LATER_COLUMNS,
]

# Each table's rows and its columns after the cell's and the estimator's.
BUILDERS: dict[str, tuple[Callable[[CellFits], Rows], list[str]]] = {
    "summary": (lambda fits: _performance(fits, PARAMETER), ["parameter", *_PERFORMANCE]),
    "statistics": (lambda fits: _performance(fits, STATISTIC), ["statistic", *_PERFORMANCE]),
    "fits": (_fits, ["n_fits", *COUNTS, "n_warned", *_with_errors("failure_rate", "seconds")]),
    "rejections": (
        _rejections,
        ["test", "level", *COUNTS, *_with_errors("rejection_rate", "size_adjusted_power")],
    ),
    "units": (
        _units,
        ["column", *COUNTS, *_with_errors("bias", "rmse", "rank_correlation", "coverage")],
    ),
    "curves": (_curves, CURVE_COLUMNS),
    "boundaries": (_boundaries, ["boundary", "n_fits", *_with_errors("rate")]),
    "comparisons": (
        _comparisons,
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
    "warnings": (_warnings, ["warning", "n_fits"]),
}
