"""Which measure and hull a user asked for, and what those need of the data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dgp.errors import InputError
from simlab.data.columns import name_rows
from simlab.families.hulls import measures
from simlab.families.hulls.hull import Hull, Orientation, Returns
from simlab.families.hulls.quantities import KINDS, Quantities

Measure = Literal["radial", "directional", "slacks-based"]
Direction = Literal["own", "mean"]
ReturnsName = Literal["crs", "vrs", "nirs", "ndrs", "drs", "irs", "fdh"]

# The free disposal hull is like that of variable returns, with all the weight on one firm.
_RETURNS: dict[str, Returns] = {
    "crs": "crs",
    "vrs": "vrs",
    "fdh": "vrs",
    "nirs": "nirs",
    "drs": "nirs",
    "ndrs": "ndrs",
    "irs": "ndrs",
}
_ALLOWS_ANY = "The directional measure allows any values under variable returns."
# Each option of prices, and the kind of quantity that they are for.
_PRICED = {"prices": "inputs", "output_prices": "outputs"}


@dataclass(frozen=True)
class Method:
    """A measure and a kind of hull, with which any matrix of quantities can be scored.

    ``counts`` has the numbers of inputs and outputs. ``mean_direction`` is None where each firm
    moves in proportion to its own quantities.
    """

    measure: Measure
    orientation: Orientation
    returns: Returns
    is_convex: bool
    counts: tuple[int, int]
    mean_direction: np.ndarray | None

    @classmethod
    def of(
        cls,
        quantities: Quantities,
        measure: Measure,
        orientation: Orientation,
        returns: ReturnsName,
        direction: Direction,
    ) -> "Method":
        """The method that these options of ``fit`` ask for."""
        mean_direction = None
        if direction == "mean":
            if measure != "directional":
                raise InputError("only the directional measure has one. Leave it out.", "direction")
            mean_direction = np.abs(quantities.matrix).mean(axis=0)
        return cls(
            measure,
            orientation,
            _RETURNS[returns],
            is_convex=returns != "fdh",
            counts=quantities.counts,
            mean_direction=mean_direction,
        )

    def hull_of(self, matrix: np.ndarray) -> Hull:
        """The hull around the rows of a matrix of quantities."""
        if self.is_convex:
            return Hull.around(matrix, *self.counts, self.returns)
        return Hull(matrix, *self.counts, self.returns, members=np.arange(len(matrix)))

    def scores(self, hull: Hull) -> measures.Scores:
        """The score of every row of a hull's quantities."""
        if not self.is_convex:
            return measures.free_disposal(hull, self.orientation)
        if self.measure == "radial":
            return measures.radial(hull, self.orientation)
        if self.measure == "slacks-based":
            return measures.slacks_based(hull)
        directions = np.abs(hull.quantities) if self.mean_direction is None else self.mean_direction
        return measures.directional(hull, np.broadcast_to(directions, hull.quantities.shape))

    @property
    def can_bootstrap(self) -> bool:
        """Whether scores are radial and the hull convex, as the bootstrap and second stage need."""
        return self.is_convex and self.measure == "radial"

    def has_scale_efficiency(self, quantities: Quantities) -> bool:
        """Whether radial scores can be had under both constant and variable returns."""
        if not self.can_bootstrap or self.returns not in ("crs", "vrs"):
            return False
        if not (quantities.matrix >= 0).all():
            return False
        return all(quantities.by_option[kind].any(axis=1).all() for kind in ("inputs", "outputs"))

    def check(self, quantities: Quantities, super_efficiency: bool, draws: int | None) -> None:
        """Refuse options that do not go together, and values that the measure cannot use."""
        price_options = [option for option in _PRICED if option in quantities.names]
        if not self.is_convex and (self.measure != "radial" or super_efficiency or price_options):
            problem = "fdh has only the radial measure, without prices or super-efficiency."
            raise InputError(f"{problem} Use vrs, or leave those out.", "returns")
        if super_efficiency and self.measure != "radial":
            raise InputError("it needs the radial measure. Leave one out.", "super_efficiency")
        if (draws or quantities.determinants) and not self.can_bootstrap:
            problem = "this needs the radial measure, and returns other than fdh. Leave it out."
            raise InputError(problem, "draws" if draws else "determinants")

        for option in price_options:
            self._check_prices(quantities, option)
        if self.measure == "slacks-based":
            self._check_slacks_based(quantities)
        elif self.measure == "radial":
            self._check_radial(quantities, scaled_kind=f"{self.orientation}s")
        else:
            self._check_directional(quantities)

    def _check_slacks_based(self, quantities: Quantities) -> None:
        remedy = f"The slacks-based measure divides by it. {_ALLOWS_ANY}"
        for kind in KINDS:
            if kind in quantities.names:
                quantities.refuse(kind, quantities.by_option[kind] <= 0, "0 or negative", remedy)

    def _check_radial(self, quantities: Quantities, scaled_kind: str) -> None:
        quantities.require_levels(scaled_kind, _ALLOWS_ANY)
        # Under variable returns, shifting a quantity that is not scaled changes no score.
        if self.returns != "vrs":
            remedy = "Variable returns allow such values."
            for kind in KINDS:
                quantities.require_levels(kind, remedy, may_be_all_zero=kind == "bad_outputs")

    def _check_directional(self, quantities: Quantities) -> None:
        if self.returns != "vrs":
            for kind in KINDS:
                quantities.require_levels(kind, _ALLOWS_ANY, may_be_all_zero=kind != "inputs")
            return
        is_all_zero = np.asarray(~quantities.matrix.any(axis=1))
        if self.mean_direction is None and is_all_zero.any():
            rows = name_rows(quantities.index, is_all_zero)
            problem = f"every quantity is 0 in {rows}, which gives no direction."
            raise InputError(f"{problem} Use mean.", "direction")

    def _check_prices(self, quantities: Quantities, option: str) -> None:
        kind = _PRICED[option]
        count = len(quantities.names[kind])
        if len(quantities.names[option]) != count:
            raise InputError(f"name one for each of the {count} {kind}, in their order.", option)
        prices = quantities.by_option[option]
        quantities.refuse(option, prices <= 0, "0 or negative", "Give prices above 0.")
        self._check_radial(quantities, kind)  # allocative efficiency divides by that score
