"""blp against the same problem given straight to pyblp, on one thread."""

import numpy as np
import pyblp
from threadpoolctl import threadpool_limits
from timing import header, report, seconds

from dgp.deposit_demand import simulate
from simlab.estimators import blp

EXOGENOUS = "branches + staff + entrant + turmoil + capital:stable + capital:turmoil"
SHIFTERS = [f"{cost}:{when}" for cost in ("funding_cost", "wage") for when in ("stable", "turmoil")]
INSTRUMENTS = " + ".join([*SHIFTERS, "I(branches**2)"])


def ours(data):
    formula = f"share ~ {EXOGENOUS} + [spread:stable + spread:turmoil ~ {INSTRUMENTS}]"
    options = {"market": "market", "entity": "firm", "without": 17, "group": "regime"}
    return blp.fit(data, formula=formula, random="branches", nodes=9, **options)


def theirs(data):
    """The same start, tolerances and rule, and no elasticities or welfare."""
    products = data.rename(columns={"market": "market_ids", "share": "shares", "spread": "prices"})
    products = {name: column.to_numpy() for name, column in products.drop(columns="regime").items()}
    excluded = [data.eval(term.replace(":", "*")) for term in [*SHIFTERS, "branches**2"]]
    products["demand_instruments"] = np.column_stack(excluded)
    linear = pyblp.Formulation(f"{EXOGENOUS} + prices:stable + prices:turmoil")
    problem = pyblp.Problem(
        (linear, pyblp.Formulation("0 + branches")),
        products,
        integration=pyblp.Integration("product", 9),
    )
    return problem.solve(
        sigma=0.5 / data["branches"].std(ddof=0),
        method="1s",
        optimization=pyblp.Optimization("bfgs", {"gtol": 1e-5}),
        iteration=pyblp.Iteration("squarem", {"atol": 1e-13}),
        check_optimality="gradient",
    )


def timed(function, spent):
    def call(*args, **kwargs):
        result = []
        spent.append(seconds(lambda: result.append(function(*args, **kwargs))))
        return result[0]

    return call


if __name__ == "__main__":
    header()
    pyblp.options.verbose = False
    samples = [simulate(np.random.default_rng(seed)).data for seed in range(30)]
    with threadpool_limits(1):
        gap = ours(samples[0]).params["sigma_branches"] - abs(theirs(samples[0]).sigma.item())
        print(f"difference in sigma: {gap:.1g}")
        pairs = np.array([(seconds(ours, data), seconds(theirs, data)) for data in samples])
        report("blp / pyblp called directly", *pairs.mean(axis=0))
        inside = []
        for name in ("__init__", "solve"):
            setattr(pyblp.Problem, name, timed(getattr(pyblp.Problem, name), inside))
        whole = sum(seconds(ours, data) for data in samples)
        report("blp / the part of it spent in pyblp", whole, sum(inside))
