"""Asks which of several models could have made a data set, from refits to each one's samples.

If a model is true, its rivals fit the data no better, beside its own fit, than they fit its
samples. That is Cox's test by simulation, and needs neither nested models nor likelihoods of the
same kind. The rivals' slopes also lie no further from its own, which is Hausman's idea.
"""

import math
from collections.abc import Iterator

import numpy as np

from simlab.analysis.run import Run
from simlab.store.comparison import Comparison, StoredFit
from simlab.store.records import PARAMETER
from simlab.store.series import Series

# A model is ruled out at the first p-value, and in doubt at the second.
LEVEL, DOUBT = 0.005, 0.05
# It is also ruled out if its BIC is this much above a rival's (Kass and Raftery 1995).
DECISIVE_BIC = 10
FEWEST_SAMPLES = 19
TAIL_SHARE = 0.2
# Two fits may coincide in most samples. A contrast's spread then counts as this much more.
LEAST_SD = 0.25


def p_values(run: Run, comparison: Comparison) -> dict[str, tuple[float, bool]]:
    """For each model that was drawn from: its p-value, and whether that rules it out."""
    found = {}
    for index, cell in enumerate(run._manifest.cells):
        model, fits = cell.values.get("dgp"), run._cell_fits(index)
        if cell.values.keys() != {"dgp"} or model not in comparison.fits or model not in fits:
            continue
        columns = list(_contrasts(comparison, model, fits, cell.replications))
        table = np.array(columns).reshape(-1, cell.replications + 1).T
        table = table[:, np.isfinite(table[0]) & (np.isfinite(table).mean(axis=0) > 0.8)]
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) <= FEWEST_SAMPLES or not table.size:
            found[model] = math.nan, False
            continue
        samples = table[1:]
        largest = ((table - samples.mean(axis=0)) / (samples.std(axis=0) + LEAST_SD)).max(axis=1)
        p = _tail_probability(largest[0], largest[1:])
        found[model] = p, p <= LEVEL or fits_far_worse(comparison, model)
    return found


def fits_far_worse(comparison: Comparison, model: str) -> bool:
    """Whether a rival has a higher likelihood, and a BIC that is decisively lower."""
    fit = comparison.fits[model]
    return any(
        criterion(fit, "bic") - criterion(rival, "bic") > DECISIVE_BIC
        and (rival.loglik or 0) > (fit.loglik or 0)
        for rival in comparison.fits.values()
    )


def criterion(fit: StoredFit, name: str) -> float:
    """AIC or BIC, which only a likelihood of the whole data has."""
    return fit.statistics.get(name, math.nan) if fit.is_whole else math.nan


def _tail_probability(observed: float, samples: np.ndarray) -> float:
    """The share of samples that are as large or, beyond the top fifth, an exponential tail's.

    That tail's length is itself estimated, which the result allows for. So few samples rule out
    only what is far beyond them, and more samples seldom undo a verdict.
    """
    ordered, count = np.sort(samples)[::-1], math.ceil(TAIL_SHARE * len(samples))
    threshold, n_as_large = ordered[count], np.sum(samples >= observed)
    if observed <= threshold:
        return float((n_as_large + 1) / (len(samples) + 1))
    total_excess = (ordered[:count] - threshold).sum() + LEAST_SD
    beyond = (1 + (observed - threshold) / total_excess) ** -count
    return float(max((count + 1) * beyond, n_as_large) / (len(samples) + 1))


def _contrasts(
    comparison: Comparison, model: str, fits: dict[str, Series], count: int
) -> Iterator[np.ndarray]:
    """Statistics that are large if the model is wrong, for the data and then for each sample."""

    def joined(label: str, observed: float | None, values: np.ndarray) -> np.ndarray:
        series, found = fits[label], np.full(count + 1, np.nan)
        found[0] = math.nan if observed is None else observed
        found[1 + series.reps[series.used]] = values[series.used]
        return found

    def slope(label: str, name: str) -> np.ndarray:
        fit, stored = comparison.fits[label], fits[label].quantities(PARAMETER)
        own = stored.get(fit.slopes[name])
        return joined(label, fit.params[name], own.value if own else math.nan * fits[label].reps)

    own = comparison.fits[model]
    for label, rival in comparison.fits.items():
        if label == model or label not in fits:
            continue
        theirs = joined(label, rival.loglik, fits[label].loglik)
        yield theirs - joined(model, own.loglik, fits[model].loglik)
        gaps = np.array(
            [slope(label, n) - slope(model, n) for n in own.slopes if n in rival.slopes]
        )
        if (known := np.isfinite(gaps).all(axis=0)).sum() > 2 and gaps.size:
            # In units of the slopes' own errors too, since two fits may coincide in most samples.
            floor = [own.std_errors.get(n, 0.0) / 10 for n in own.slopes if n in rival.slopes]
            spread = gaps[:, known].std(axis=1) + np.nan_to_num(floor) + 1e-300
            centred = (gaps.T - gaps[:, known].mean(axis=1)) / spread
            yield np.linalg.norm(centred, axis=1)
