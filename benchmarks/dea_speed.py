"""DEA on one thread beside the release, with three inputs, two outputs and variable returns."""

import json
import resource
import sys

import numpy as np
import pandas as pd
from timing import PAIRS, RELEASE, ROOT, header, python, released, report_pairs, seconds

SIZES, LARGEST, DRAWS = (100, 1000, 5000), 50_000, 2000


def table(n_rows):
    rng = np.random.default_rng(1)
    inputs, angles = rng.uniform(1, 10, (n_rows, 3)), rng.uniform(0.1, np.pi / 2 - 0.1, n_rows)
    sizes = inputs.prod(axis=1) ** 0.3 * np.exp(-np.abs(rng.normal(0, 0.3, n_rows)))
    values = np.c_[inputs, sizes * np.cos(angles), sizes * np.sin(angles)]
    return pd.DataFrame(values, columns=["x1", "x2", "x3", "y1", "y2"])


def once(part):
    """The seconds of whole fits, which for us include peers, slacks and scale efficiency."""
    from simlab.estimators.dea import fit

    fit(table(20))  # loads the compiled code
    if part == "largest":
        took = seconds(fit, table(LARGEST))
        return took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    times = {str(n): seconds(fit, table(n)) for n in SIZES}
    if part == "ours":
        times["bootstrap"] = seconds(fit, table(100), draws=DRAWS)
    return times


def main():
    header()
    sides = {"ours": ROOT, "theirs": released()}
    rounds = [
        [
            json.loads(python(source, __file__, part, LOKY_MAX_CPU_COUNT="1"))
            for part, source in sides.items()
        ]
        for _ in range(PAIRS)
    ]
    for size in map(str, SIZES):
        report_pairs(f"{size} rows / {RELEASE}", [(ours[size], old[size]) for ours, old in rounds])
    pairs = [(ours["bootstrap"], old["100"]) for ours, old in rounds]
    report_pairs(f"{DRAWS} draws at 100 rows / one fit of {RELEASE}", pairs)
    took, megabytes = json.loads(python(ROOT, __file__, "largest"))
    print(f"{LARGEST} rows: {took:.1f} s and {megabytes:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(once(sys.argv[1])))
    else:
        main()
