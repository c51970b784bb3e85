"""The half-normal frontier against pysfa, and the growth of a Pitt-Lee fit, on one thread.

Needs: pip install pysfa
"""

import statistics

import numpy as np
from pysfa import SFA
from threadpoolctl import threadpool_limits
from timing import header, report, seconds

from dgp import cross_section, variance_components
from simlab.estimators import frontier, pitt_lee


def ours(data):
    return frontier.fit(data, formula="y ~ x1 + x2 + x3").loglik


def theirs(data):
    """pysfa's optimisation alone; it repeats this for each result that it is asked for."""
    return -SFA.SFA(data["y"].to_numpy(), data[["x1", "x2", "x3"]].to_numpy()).optimize().fun


def panel_seconds(rows):
    data = variance_components.simulate(np.random.default_rng(0), n=rows // 5, periods=5).data
    options = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
    return statistics.median(seconds(pitt_lee.fit, data, **options) for _ in range(5))


def main():
    header()
    design = {"n": 1000, "beta": [1.0, 0.3, 0.3, 0.4]}
    samples = [cross_section.simulate(np.random.default_rng(s), **design).data for s in range(100)]
    lead = min(ours(data) - theirs(data) for data in samples)
    times = [statistics.median(seconds(fit, data) for data in samples) for fit in (ours, theirs)]
    report("half-normal fit / pysfa", *times, 1 / 20)
    print(f"Our log-likelihood less pysfa's is at least {lead:.2g}")
    small, middle, large = map(panel_seconds, (10**4, 10**5, 10**6))
    report("Pitt-Lee, 100,000 rows / 10,000", middle, small, 11)
    report("Pitt-Lee, 1,000,000 rows / 100,000", large, middle, 11)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
