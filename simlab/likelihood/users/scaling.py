"""Finds where a user's model can start, and the natural size of each of its indices.

Nothing is known of the model but its log density. So several guesses are tried, and an index's
natural size is that of the move which changes the rows' log densities by about 1.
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
# Positive parameters take each combination of their guesses, up to this many, to bound the cost.
MOST_COMBINATIONS = 32
# A guess gives one of the model's errors this share of the residuals' standard deviation. That is
# about its size if there are two equal errors.
SHARE_OF_SIGMA = 0.7
# A guess for a positive parameter that is well above 1, as degrees of freedom are.
LARGE_SHAPE = 8.0
# Formulas often have a gap where two scales are equal, so their logs start this far apart.
LOG_STAGGER = 0.13

# A natural size is measured by a step that changes the log densities by about this much, which is
# little enough for the change to be proportional to the step.
TARGET_CHANGE = 0.01
ACCEPTED_CHANGES = (0.003, 0.03)
# The step is rescaled by a factor in this range at each try, as the change may be 0 or infinite.
SMALLEST_RESCALING, LARGEST_RESCALING = 0.1, 10
# This many tries cover any units that data could have.
MOST_TRIES = 40

# A scale has vanished once a step of 1 in its log moves the rows' log densities by less than this.
NO_EFFECT = 1e-4
# A scale that still has an effect when its log has fallen this far, to about 1e-11 of its start, is
# taken to have vanished there.
DEEPEST_FALL = 25
# Effects are also sought this many natural sizes from the start, where a parameter at 0 may hide
# the effect of another.
SECOND_LOOK = 0.3


class Density:
    """A model's log density of a response, as a function of the linear forms of its arguments."""

    def __init__(self, calls: Calls, y: np.ndarray) -> None:
        self.calls = calls
        self.y = y
        self.links = {"xb": IDENTITY}
        for name, parameter_range in calls.ranges.items():
            self.links[name] = parameter_range.link

    def values(self, linear: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The model's arguments, each with a value for every row."""
        zeros = np.zeros(len(self.y))
        return {name: link.value(linear[name]) + zeros for name, link in self.links.items()}

    def __call__(self, linear: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's log density.

        A search may try values at which a sound model overflows. Those count as impossible.
        """
        try:
            return self.calls.logpdf(self.y, self.values(linear))
        except InputError as error:
            if isinstance(error.__cause__, ArithmeticError | np.linalg.LinAlgError):
                return np.full(len(self.y), -np.inf)
            raise

    def loglik(self, linear: Linear) -> float:
        """The log-likelihood, or minus infinity wherever that is not finite."""
        total = float(self(linear).sum())
        return total if math.isfinite(total) else -math.inf

    def change(self, linear: Linear, name: str, step: float) -> float:
        """The root mean square change in the log densities when one argument takes a step."""
        changes = self(linear | {name: linear[name] + step}) - self(linear)
        if not np.isfinite(changes).all():
            return math.inf
        return math.sqrt(np.mean(changes**2))


def starting_guesses(density: Density, ols: LeastSquares) -> list[Linear]:
    """The guesses from which to search, best first. Every one has a finite log-likelihood."""
    user_start = _user_start(density, ols)
    guesses = [guess | user_start for guess in _generic_guesses(density, ols)]
    logliks = np.array([density.loglik(guess) for guess in guesses])
    if not np.isfinite(logliks).any():
        raise InputError(_no_start_message(density, guesses[0]))

    _, distinct_best_first = np.unique(-logliks, return_index=True)
    best = distinct_best_first[:BEST_GUESSES].tolist()
    in_units_of_y = 0  # the position of the guess that has every scale in y's units
    positions = dict.fromkeys([*best, in_units_of_y])
    return [guesses[position] for position in positions if math.isfinite(logliks[position])]


def _user_start(density: Density, ols: LeastSquares) -> Linear:
    """The linear forms of whatever starting values the model gives itself."""
    values = density.calls.start(density.y, density.y - ols.residuals)
    linear = {name: density.links[name].inverse(value) for name, value in values.items()}
    if "xb" in linear:
        linear["xb"] = _projected(linear["xb"], ols)
    return linear


def _no_start_message(density: Density, first_guess: Linear) -> str:
    calls = density.calls
    values = density.values(first_guess)
    bad_rows = np.flatnonzero(~np.isfinite(calls.logpdf(density.y, values)))
    arguments = {"y": density.y} | values
    example = ", ".join(f"{name} = {column[bad_rows[0]]:.4g}" for name, column in arguments.items())
    return (
        f"{calls.name}.logpdf is not finite at any starting value that was tried. At the "
        f"first, it fails in {len(bad_rows):,} rows, as at {example}. Check that every response "
        "is possible under the model, or give the model a method start(self, y, xb)."
    )


def _generic_guesses(density: Density, ols: LeastSquares) -> Iterator[Linear]:
    """Each guess of the positive parameters with each guess of xb. Other parameters are at 0."""
    xb_guesses = _xb_guesses(density.y, ols)
    positive_names = [name for name, link in density.links.items() if link is LOG]
    log_guesses = _log_scale_guesses(ols.sigma, len(positive_names))

    for logs in itertools.product(log_guesses, repeat=len(positive_names)):
        scales = {
            name: np.array(logs[k] - LOG_STAGGER * k) for k, name in enumerate(positive_names)
        }
        for xb in xb_guesses:
            yield dict.fromkeys(density.links, np.array(0.0)) | scales | {"xb": xb}


def _xb_guesses(y: np.ndarray, ols: LeastSquares) -> list[np.ndarray]:
    """Guesses for an xb that may be in y's units, in their logs, or in neither.

    In y's units they are the fitted values, and those shifted up and down, as a frontier would be.
    """
    fitted = y - ols.residuals
    constant = ols.basis @ ols.basis.sum(axis=0)  # the nearest that the regressors come to 1
    shifts = (0.0, SHARE_OF_SIGMA, -SHARE_OF_SIGMA)
    guesses = [fitted + shift * ols.sigma * constant for shift in shifts]
    guesses.append(0 * y)
    if y.min() >= 0:
        positive_y = y if y.min() > 0 else y + y.mean() / 2
        guesses.append(_projected(np.log(positive_y), ols))
    return guesses


def _log_scale_guesses(sigma: float, n_positive: int) -> list[float]:
    """The logs to try for each positive parameter. With more parameters, each gets fewer."""
    guesses = [
        math.log(SHARE_OF_SIGMA * sigma),  # a standard deviation
        0.0,  # a number without units
        math.log(LARGE_SHAPE),
        math.log(SHARE_OF_SIGMA * sigma**2),  # a variance
    ]
    while len(guesses) > 1 and len(guesses) ** n_positive > MOST_COMBINATIONS:
        guesses.pop()
    return guesses


def _projected(values: np.ndarray, ols: LeastSquares) -> np.ndarray:
    """The fitted values of least squares on the regressors."""
    return ols.basis @ (values @ ols.basis)


def natural_size(density: Density, linear: Linear, name: str, guess: float) -> float:
    """The natural size of an argument without a link, whose units could be any.

    It is ``guess`` if no step is found that changes the log densities by a suitable amount.
    """
    least_change, most_change = ACCEPTED_CHANGES
    step = TARGET_CHANGE * guess
    for _ in range(MOST_TRIES):
        change = density.change(linear, name, step)
        if least_change < change < most_change:
            return step / change
        if change == 0:
            step *= LARGEST_RESCALING
        else:
            step *= np.clip(TARGET_CHANGE / change, SMALLEST_RESCALING, LARGEST_RESCALING)
    return guess


def floor_of(density: Density, linear: Linear, name: str) -> float:
    """The move in a scale's log, -1 or less, below which the scale has no more effect."""
    move = 0.0
    while move > -DEEPEST_FALL:
        change = density.change(linear | {name: linear[name] + move}, name, -1.0)
        if change < NO_EFFECT or math.isinf(change):
            break
        move -= 1.0
    return min(move, -1.0)


def require_effects(density: Density, linear: Linear, sizes: Mapping[str, float]) -> None:
    """Check that the log density depends on xb and on every parameter."""
    nearby = {name: values + SECOND_LOOK * sizes[name] for name, values in linear.items()}
    for name, size in sizes.items():
        has_effect = density.change(linear, name, size) or density.change(nearby, name, size)
        if not has_effect:
            remedy = "Use it." if name == "xb" else "Use it, or take it out of parameters."
            raise InputError(f"{density.calls.name}.logpdf does not depend on {name}. {remedy}")
