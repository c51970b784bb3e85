"""Runs the studies in experiments/coverage/, and keeps their tables in results/reference/coverage/.

Name some to redo only those:  python experiments/analysis/measure_coverage.py frontier blp
"""

import sys
from pathlib import Path

import simlab
from simlab.data.writers import write_table

STUDIES, KEPT = Path("experiments", "coverage"), Path("results", "reference", "coverage")
COUNTS = ["n_used", "n_not_converged", "n_failed"]
TESTS = ["no_inefficiency", "restriction", "sigma_u = 0", "one_class_fewer"]
TESTS += ["no_inefficiency_robust", "no_effect[z]", "no_effect_robust[z]"]
OF_ROWS = ["u", "u_persistent", "u_transient"]


def table(run, name):
    """A fit that failed, did not converge or gave no interval is a miss."""
    place = [*run._grid_columns, "estimator"]
    if name.startswith("size-"):
        rows = run.rejections.query(f"test in {TESTS} and level == 0.05")
        return rows[[*place, "test", *COUNTS, "rejection_rate", "rejection_rate_mcse"]]
    fits = run.estimates
    if name.startswith("mean-efficiency"):
        fits = run.values.query("name == 'mean_efficiency' or kind == 'parameter'")
        fits = fits.rename(columns={"name": "parameter"})
    elif name == "applied":  # with each statistic that has an interval
        fits = run.values.rename(columns={"name": "parameter"})
        fits = fits[fits.groupby(["estimator", "parameter"])["lower"].transform("count") > 0]
    fits = fits.assign(
        covered=lambda f: (
            f["truth"].between(f["lower"], f["upper"]) & f["status"].isin(["ok", "boundary"])
        ),
        length=lambda f: f["upper"] - f["lower"],
    ).dropna(subset="truth")
    groups = fits.groupby([*place, "parameter"], sort=False)
    rows = groups.agg(mean_length=("length", "mean"), median_length=("length", "median"))
    rows.insert(0, "coverage", groups["covered"].sum() / run._manifest.replications)
    columns = ["efficiency"] if name == "hulls" else OF_ROWS
    per_row = run.units[run.units["column"].isin(columns)].dropna(subset="coverage")
    per_row = per_row.assign(parameter="each firm's " + per_row["column"])
    per_row = per_row.set_index([*place, "parameter"])
    rows = rows.combine_first(per_row[["coverage"]])[rows.columns].reset_index()
    return rows.merge(run.fits[[*place, *COUNTS]], on=place)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in STUDIES.glob("*.toml")):
        run = simlab.run(
            STUDIES / f"{name}.toml", out=Path("results", "coverage", name), recompute=True
        )
        write_table(table(run, name).round(4), KEPT / f"{name}.csv")
