"""Counts how often simlab check raises an alarm on sound code, each time with another seed.

python benchmarks/check_alarms.py [CHECKS] [SECONDS]
"""

import sys
import tempfile
from pathlib import Path

import simlab

SOUND = Path(__file__).parents[1] / "tests" / "user_code" / "planted.py"
STUDIES = [
    {"dgp": {"name": f"{SOUND}:simulate"}, "estimators": [{"name": f"{SOUND}:least_squares"}]},
    {
        "dgp": {"name": f"{SOUND}:Logistic", "n": 100, "scale": 0.7},
        "estimators": [{"name": f"{SOUND}:Logistic", "formula": "y ~ x1 + x2"}],
    },
]


def main(checks="100", seconds="10"):
    alarms = 0
    for seed in range(int(checks)):
        study = STUDIES[seed % len(STUDIES)] | {"replications": 1}
        with tempfile.TemporaryDirectory() as out:
            result = simlab.check(study, seed=seed, seconds=float(seconds), out=out, progress=False)
        alarms += not result.passed
        passed = result.properties["passed"].sum()
        print(f"seed {seed}: {passed} passed" if result.passed else result, flush=True)
    print(f"{alarms} of {checks} checks raised an alarm.")


if __name__ == "__main__":
    main(*sys.argv[1:])
