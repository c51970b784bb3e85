"""What an estimator returns."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from simlab.text import printable

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["ok", "boundary", "not_converged"]
STATUSES = ("ok", "boundary", "not_converged")


@dataclass(repr=False)
class Estimate:
    """One fit. It prints as a regression table.

    ``params``, ``std_errors``, ``statistics`` and ``p_values`` map names to numbers; a pandas
    Series will do. A standard error that is absent or NaN is missing. A NaN in ``params`` makes
    the fit a failure, unless the status is ``boundary``: there it means "not identified".
    ``units`` holds per-row predictions in the order of the data.
    """

    params: Mapping[str, float]
    std_errors: Mapping[str, float] = field(default_factory=dict)
    loglik: float | None = None
    statistics: Mapping[str, float] = field(default_factory=dict)
    p_values: Mapping[str, float] = field(default_factory=dict)
    units: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    status: Status = "ok"
    n_obs: int | None = None

    def __post_init__(self) -> None:
        for name in ("params", "std_errors", "statistics", "p_values"):
            setattr(self, name, as_numbers(getattr(self, name), f"Estimate.{name}"))
        if self.status not in STATUSES:
            raise TypeError(f"Estimate.status must be one of {STATUSES}; got {self.status!r}.")
        if strays := [name for name in self.std_errors if name not in self.params]:
            raise TypeError(f"Estimate.std_errors must use the names in params; got {strays}.")
        if self.loglik is not None:
            self.loglik = as_numbers({"loglik": self.loglik}, "Estimate")["loglik"]
        notes = [self.notes] if isinstance(self.notes, str) else self.notes or ()
        self.notes = [str(note) for note in notes]

    def __repr__(self) -> str:
        facts = [f"Status: {self.status}"]
        facts += [] if self.n_obs is None else [f"Observations: {self.n_obs:,}"]
        facts += [] if self.loglik is None else [f"Log-likelihood: {self.loglik:.4f}"]
        width = max(map(len, ["parameter", *self.params]))
        heading = f"{'parameter':{width}} {'estimate':>12} {'std. error':>12} {'z':>9} {'p':>7}"
        lines = ["   ".join(facts), "", heading, "-" * len(heading)]
        for name, value in self.params.items():
            line = f"{name:{width}} {'-' if math.isnan(value) else _figure(value):>12}"
            error = self.std_errors.get(name, math.nan)
            if error > 0:
                z = value / error
                line += f" {_figure(error):>12} {z:9.2f} {math.erfc(abs(z) / math.sqrt(2)):7.4f}"
            lines.append(line)
        extras = [f"{name}: {value:.6g}" for name, value in self.statistics.items()]
        extras += [f"p-value of {name}: {value:.4g}" for name, value in self.p_values.items()]
        extras += [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self.notes]
        return printable("\n".join([*lines, "", *extras]).rstrip())


def as_numbers(values: Any, what: str) -> dict[str, float]:
    """Turn a mapping or Series into a dict of floats, or say how it breaks the contract."""
    if values is None:
        return {}
    if type(values) is dict:  # the usual case, which a study meets many times in each replication
        for name, value in values.items():
            if type(value) is not float or type(name) is not str:
                break
        else:
            return dict(values)
    if not hasattr(values, "items"):
        raise TypeError(
            f"{what} must map names to numbers, as in {{'mu': 1.0}}; "
            f"got {type(values).__name__} {values!r:.60}."
        )
    numbers = {}
    for name, value in values.items():
        try:
            if isinstance(value, (str, bytes, complex)) or str(name) in numbers:
                raise TypeError
            numbers[str(name)] = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise TypeError(
                f"{what} must map each name to one real number; "
                f"{name!r} is {type(value).__name__} {value!r:.60}."
            ) from None
    return numbers


def _figure(value: float) -> str:
    return f"{value:.5f}" if value == 0 or 1e-4 <= abs(value) < 1e5 else f"{value:.4e}"
