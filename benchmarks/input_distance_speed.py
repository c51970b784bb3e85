"""Constraint generation and the bootstrap against the full QP by quadprog, on one thread."""

import resource
import statistics
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import header, report, seconds

from dgp.input_distance import simulate
from simlab.estimators import input_distance
from simlab.estimators.input_distance.constancy import ConstancyTest
from simlab.estimators.input_distance.technology import Technology
from simlab.families.distance_functions import Quantities, check_data
from simlab.numerics.smoothing.constraints import Reweighting
from simlab.numerics.smoothing.smoother import Smoother

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import full_program

OPTIONS = {"entity": "firm", "time": "period", "environment": "z1"}


def whole_problem(model, smoother):
    """The baseline starts from the same local inverses, and builds every row from one kernel."""
    n, rules = len(model.y), model.constraints
    kernel = smoother._kernel.rows(np.arange(n)) * model.y
    rows = [row @ smoother._to_levels @ smoother._features.T * kernel for row in rules.combinations]
    return full_program.solve(np.vstack(rows), np.repeat(rules.bounds, n))


def compare(beta_2, seed):
    data = simulate(np.random.default_rng(seed), beta_2=beta_2).data
    quantities = Quantities(data, "firm", "period", check_data(data, **OPTIONS))
    model = Technology(quantities, "period")
    smoother = Smoother(model.design, np.array([6.5868, 1.5867]))
    ours = Reweighting(smoother, model.constraints, quantities.calendar.position)
    gap = np.abs(ours.solve(model.y)[0] - whole_problem(model, smoother)).max()
    test = (model.y, quantities.panel.firm, "by-firm", 399, np.random.default_rng(seed))
    return (
        seconds(whole_problem, model, smoother),
        seconds(ours.solve, model.y),
        seconds(ConstancyTest(ours, constrained=True).run, *test),
        gap,
    )


if __name__ == "__main__":
    header()
    with threadpool_limits(1):
        # First, since the peak can only rise.
        large = simulate(np.random.default_rng(0), n=985).data
        took = seconds(input_distance.fit, large, **OPTIONS)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"default fit of {len(large):,} rows, with cross-validation and the test: {took:.0f} s"
        )
        report("its peak memory / the dense kernel alone", peak, len(large) ** 2 * 8e-9, unit="GB")
        for beta_2 in (0.01, -0.016):
            *times, gaps = zip(*(compare(beta_2, seed) for seed in range(5)), strict=True)
            full, generated, test = map(statistics.median, times)
            report(f"beta_2 = {beta_2}: constraint generation / full QP", generated, full)
            report(f"beta_2 = {beta_2}: 399-draw test / full QP", test, full)
            print(f"largest difference in a weight: {max(gaps):.2g}")
