"""Finds where a user's model can start, and the natural size of each of its indices.

Nothing is known of the model but its log density. So several guesses are tried, and an index's
size is that of the move which changes the rows' log densities by about 1.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from dgp.errors import InputError
from simlab.likelihood.indices import IDENTITY, LOG
from simlab.likelihood.users.calls import Calls
from simlab.numerics.least_squares import LeastSquares

# xb and each parameter, on the scale of its link: a number, or one for each row.
Linear = dict[str, np.ndarray]

# Searches start from this many of the best guesses, and from one with every scale in y's units.
BEST_GUESSES = 2
# A scale has vanished once a step of 1 in its log moves the rows' log densities by less than this.
NO_EFFECT = 1e-4
# Positive parameters take each combination of their guesses, up to this many.
MOST_COMBINATIONS = 32


class Density:
    """A model's log density of a response, as a function of its linear indices."""

    def __init__(self, calls: Calls, y: np.ndarray) -> None:
        self.calls, self.y = calls, y
        self.links = {"xb": IDENTITY} | {name: kind.link for name, kind in calls.ranges.items()}

    def values(self, linear: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The model's arguments."""
        zero = np.zeros(len(self.y))
        return {name: link.value(linear[name]) + zero for name, link in self.links.items()}

    def __call__(self, linear: Mapping[str, np.ndarray]) -> np.ndarray:
        """A search may try values at which a sound model overflows. Those count as impossible."""
        try:
            return self.calls.logpdf(self.y, self.values(linear))
        except InputError as error:
            if isinstance(error.__cause__, ArithmeticError | np.linalg.LinAlgError):
                return np.full(len(self.y), -np.inf)
            raise

    def loglik(self, linear: Linear) -> float:
        """Minus infinity, wherever it is not finite."""
        total = float(self(linear).sum())
        return total if math.isfinite(total) else -math.inf

    def change(self, linear: Linear, name: str, step: float) -> float:
        """The root mean square of the change in the rows' log densities."""
        moved = self(linear | {name: linear[name] + step}) - self(linear)
        return math.sqrt(np.mean(moved**2)) if np.isfinite(moved).all() else math.inf


def starts_of(density: Density, ols: LeastSquares) -> list[Linear]:
    """The first is the best guess. Every one has a finite log-likelihood."""
    calls = density.calls
    given = calls.start(density.y, density.y - ols.residuals)
    linear = {name: density.links[name].inverse(values) for name, values in given.items()}
    if "xb" in linear:
        linear["xb"] = ols.basis @ (linear["xb"] @ ols.basis)
    guesses = [guess | linear for guess in _guesses(density, ols)]
    heights = np.array([density.loglik(guess) for guess in guesses])
    if not np.isfinite(heights).any():
        values = density.values(guesses[0])
        rows = np.flatnonzero(~np.isfinite(calls.logpdf(density.y, values)))
        at = ", ".join(f"{k} = {v[rows[0]]:.4g}" for k, v in ({"y": density.y} | values).items())
        raise InputError(
            f"{calls.name}.logpdf is not finite at any starting value that was tried. At the "
            f"first, it fails in {len(rows):,} rows, as at {at}. Check that every response "
            "is possible under the model, or give the model a method start(self, y, xb)."
        )
    _, distinct = np.unique(-heights, return_index=True)
    chosen = dict.fromkeys([*distinct[:BEST_GUESSES].tolist(), 0])
    return [guesses[k] for k in chosen if math.isfinite(heights[k])]


def _guesses(density: Density, ols: LeastSquares) -> Iterator[Linear]:
    """xb may be in y's units, their logs or neither. So may each positive parameter be."""
    y, constant = density.y, ols.basis @ ols.basis.sum(axis=0)
    fitted = y - ols.residuals
    lines = [fitted + shift * ols.sigma * constant for shift in (0.0, 0.7, -0.7)]
    lines.append(0 * y)
    if y.min() >= 0:
        in_logs = np.log(y if y.min() > 0 else y + y.mean() / 2)
        lines.append(ols.basis @ (in_logs @ ols.basis))
    positive = [name for name, link in density.links.items() if link is LOG]
    sizes = math.log(0.7 * ols.sigma), 0.0, math.log(8.0), math.log(0.7 * ols.sigma**2)
    count = max(k for k in range(1, 5) if k == 1 or k ** len(positive) <= MOST_COMBINATIONS)
    for logs in itertools.product(sizes[:count], repeat=len(positive)):
        # Formulas often have a gap where two scales are equal, so no two start so.
        scales = {name: np.array(logs[k] - 0.13 * k) for k, name in enumerate(positive)}
        for line in lines:
            yield dict.fromkeys(density.links, np.array(0.0)) | scales | {"xb": line}


def natural_size(density: Density, linear: Linear, name: str, guess: float) -> float:
    """Of an index without a link, whose units could be any. It is ``guess`` if nothing tells."""
    step = 0.01 * guess
    for _ in range(40):
        change = density.change(linear, name, step)
        if 0.003 < change < 0.03:
            return step / change
        step *= np.clip(0.01 / change, 0.1, 10) if change else 10
    return guess


def floor_of(density: Density, linear: Linear, name: str) -> float:
    """How far below its start a scale's log can fall before it has no more effect."""
    fall = 0.0
    while fall > -25:
        change = density.change(linear | {name: linear[name] + fall}, name, -1.0)
        if change < NO_EFFECT or math.isinf(change):
            break
        fall -= 1.0
    return min(fall, -1.0)


def require_effects(density: Density, linear: Linear, sizes: Mapping[str, float]) -> None:
    """Check that the log density depends on xb and on every parameter."""
    moved = {name: values + 0.3 * sizes[name] for name, values in linear.items()}
    for name, size in sizes.items():
        if not any(density.change(at, name, size) for at in (linear, moved)):
            remedy = "Use it." if name == "xb" else "Use it, or take it out of parameters."
            raise InputError(f"{density.calls.name}.logpdf does not depend on {name}. {remedy}")
