"""Asks which of several models could have made a data set, from refits to each one's samples.

If a model is true, its rivals fit the data no better, beside its own fit, than they fit its
samples. That is Cox's test by simulation, and needs neither nested models nor likelihoods of the
same kind. The rivals' slopes also lie no further from its own, which is Hausman's idea.

A *contrast* is a statistic of two models' fits that is large if the first model is wrong. Each
contrast has a value for the real data first, and then one for each sample of that model.
"""

import math
from collections.abc import Iterator

import numpy as np

from simlab.analysis.run import Run
from simlab.store.comparison import Comparison, StoredFit
from simlab.store.records import PARAMETER
from simlab.store.series import Series

# A model is ruled out at this p-value. It is low, so that a true model is seldom lost.
RULED_OUT_P_VALUE = 0.005
# A model is in doubt at this p-value, the usual level of a test.
IN_DOUBT_P_VALUE = 0.05
# It is also ruled out if its BIC is this much above a rival's (Kass and Raftery 1995).
DECISIVE_BIC = 10
# With fewer samples, the data's rank among them could not give a p-value of 0.05.
FEWEST_SAMPLES = 19
# A contrast is dropped unless more than this share of its values are known. A sample that lacks any
# contrast is dropped, so one with many gaps would cost too many samples.
LEAST_SHARE_KNOWN = 0.8
# An exponential tail is fitted to this share of the samples, for p-values too small to count.
TAIL_SHARE = 0.2

# Two fits may coincide in most samples. A contrast's spread therefore counts as this much more.
LEAST_SD = 0.25
# For that reason too, the spread of a gap in slopes is raised by the slope's error over this.
SLOPE_ERROR_DIVISOR = 10
# Even a slope without an error must not have a spread of 0, which is a divisor.
SMALLEST_SPREAD = 1e-300


def p_values(run: Run, comparison: Comparison) -> dict[str, tuple[float, bool]]:
    """For each model that was drawn from: its p-value, and whether it is ruled out.

    The p-value is NaN if too few of the model's samples could be fitted.
    """
    judgements = {}
    for index, cell in enumerate(run._manifest.cells):
        model = cell.values.get("dgp")
        refits = run._cell_fits(index)
        if cell.values.keys() != {"dgp"} or model not in comparison.fits or model not in refits:
            continue

        table = _Contrasts(comparison, model, refits, cell.replications).table()
        if table.size == 0 or len(table) - 1 < FEWEST_SAMPLES:
            judgements[model] = (math.nan, False)
            continue
        p_value = _p_value_of_largest(table)
        is_ruled_out = p_value <= RULED_OUT_P_VALUE or fits_far_worse(comparison, model)
        judgements[model] = (p_value, is_ruled_out)
    return judgements


def fits_far_worse(comparison: Comparison, model: str) -> bool:
    """Whether a rival has a higher likelihood, and a BIC that is decisively lower."""
    fit = comparison.fits[model]
    return any(
        criterion(fit, "bic") - criterion(rival, "bic") > DECISIVE_BIC
        and (rival.loglik or 0) > (fit.loglik or 0)
        for rival in comparison.fits.values()
    )


def criterion(fit: StoredFit, name: str) -> float:
    """A fit's AIC or BIC, or NaN unless its likelihood is of the whole data."""
    return fit.statistics.get(name, math.nan) if fit.is_whole else math.nan


def _p_value_of_largest(table: np.ndarray) -> float:
    """The p-value of the data's largest contrast, once each is standardised over the samples."""
    of_samples = table[1:]
    standardised = (table - of_samples.mean(axis=0)) / (of_samples.std(axis=0) + LEAST_SD)
    largest = standardised.max(axis=1)
    return _tail_probability(observed=largest[0], samples=largest[1:])


def _tail_probability(observed: float, samples: np.ndarray) -> float:
    """The share of samples that are as large or, beyond the top fifth, an exponential tail's.

    That tail's length is itself estimated, which the result allows for. So few samples rule out
    only what is far beyond them, and more samples seldom undo a verdict.
    """
    largest_first = np.sort(samples)[::-1]
    n_in_tail = math.ceil(TAIL_SHARE * len(samples))
    threshold = largest_first[n_in_tail]
    n_as_large = np.sum(samples >= observed)
    if observed <= threshold:
        return float((n_as_large + 1) / (len(samples) + 1))

    total_excess = (largest_first[:n_in_tail] - threshold).sum() + LEAST_SD
    share_of_tail_beyond = (1 + (observed - threshold) / total_excess) ** -n_in_tail
    expected_as_large = (n_in_tail + 1) * share_of_tail_beyond
    return float(max(expected_as_large, n_as_large) / (len(samples) + 1))


class _Contrasts:
    """The contrasts of one model with its rivals. ``refits`` has each one's fits to its samples."""

    def __init__(
        self, comparison: Comparison, model: str, refits: dict[str, Series], n_samples: int
    ) -> None:
        self._fits = comparison.fits
        self._model = model
        self._refits = refits
        self._n_samples = n_samples

    def table(self) -> np.ndarray:
        """A column for each usable contrast, and a row for the data and each complete sample."""
        table = np.array(list(self._each_contrast())).reshape(-1, 1 + self._n_samples).T
        is_known = np.isfinite(table)
        is_known_for_data = is_known[0]
        table = table[:, is_known_for_data & (is_known.mean(axis=0) > LEAST_SHARE_KNOWN)]
        return table[np.isfinite(table).all(axis=1)]

    def _each_contrast(self) -> Iterator[np.ndarray]:
        for rival in self._fits:
            if rival == self._model or rival not in self._refits:
                continue
            yield self._logliks(rival) - self._logliks(self._model)
            distances = self._distances_in_slopes(rival)
            if distances is not None:
                yield distances

    def _distances_in_slopes(self, rival: str) -> np.ndarray | None:
        """How far the gaps between two models' slopes are from their means, in their spreads.

        It is None if the models share no slope, or the gaps are too seldom known to have a spread.
        """
        fit = self._fits[self._model]
        shared = [name for name in fit.slopes if name in self._fits[rival].slopes]
        if not shared:
            return None
        gaps = np.array(
            [self._slopes(rival, name) - self._slopes(self._model, name) for name in shared]
        )
        complete_gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
        if complete_gaps.shape[1] <= 2:
            return None

        least_spreads = [fit.std_errors.get(name, 0.0) / SLOPE_ERROR_DIVISOR for name in shared]
        spreads = complete_gaps.std(axis=1) + np.nan_to_num(least_spreads) + SMALLEST_SPREAD
        standardised = (gaps.T - complete_gaps.mean(axis=1)) / spreads
        return np.linalg.norm(standardised, axis=1)

    def _logliks(self, label: str) -> np.ndarray:
        return self._joined(label, self._fits[label].loglik, self._refits[label].loglik)

    def _slopes(self, label: str, name: str) -> np.ndarray:
        fit = self._fits[label]
        series = self._refits[label]
        slope = series.quantities(PARAMETER).get(fit.slopes[name])
        in_samples = slope.value if slope else np.full(len(series.reps), math.nan)
        return self._joined(label, fit.params[name], in_samples)

    def _joined(self, label: str, in_data: float | None, in_samples: np.ndarray) -> np.ndarray:
        """A number from the data and then from each sample, with NaN where no fit is used."""
        series = self._refits[label]
        joined = np.full(1 + self._n_samples, np.nan)
        joined[0] = math.nan if in_data is None else in_data
        joined[1 + series.reps[series.used]] = in_samples[series.used]
        return joined
