"""The half-normal frontier beside the first release's, on one thread at 1,000 rows.

Run it in a git checkout. Each side is timed in its own process, in turns.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

from timing import RELEASE, ROOT, header, python, released, report, seconds

ROUNDS, FORMULA = 7, "y ~ x1 + x2 + x3"
FIRST_CALL = f"""
import numpy, simlab
from dgp import cross_section
data = cross_section.simulate(numpy.random.default_rng(0), n=1000, beta=[1, 0.3, 0.3, 0.4]).data
simlab.fit("frontier", data, formula={FORMULA!r})
"""


def measure(whole):
    """Median seconds over 100 samples, with whichever simlab is on the path."""
    import numpy as np

    from dgp import cross_section
    from simlab.estimators import frontier

    def samples(count, **settings):
        design = {"n": 1000, "beta": [1.0, 0.3, 0.3, 0.4]} | settings
        rngs = map(np.random.default_rng, range(count))
        return [cross_section.simulate(rng, **design).data for rng in rngs]

    def median(function, arguments, **options):
        function(arguments[0], **options)
        return statistics.median(seconds(function, a, **options) for a in arguments)

    clear = samples(100)
    found = {"fit": median(frontier.fit, clear, formula=FORMULA)}
    if whole:
        from simlab.families.frontiers.scaled import Scaled
        from simlab.families.regression import Regression

        model = Scaled(Regression(clear[0], FORMULA), None, "half-normal", False)
        same_regressors = [
            model.regression.x @ [1, 0.3, 0.3, 0.4]
            + d["y"].to_numpy()
            - 1
            - d.filter(regex="x").to_numpy() @ [0.3, 0.3, 0.4]
            for d in clear
        ]
        found["refit"] = median(
            lambda y: model.with_noise(y).rough_ratio(["sigma_u"], False), same_regressors
        )
        auto = {"formula": FORMULA, "inference": "auto"}
        found["auto"] = median(frontier.fit, clear[:20], **auto)
        # Here the p-value is neither large nor tiny, so the test draws all of its samples.
        found["doubtful"] = median(frontier.fit, samples(20, sigma_u=0.25), **auto)
    print(json.dumps(found))


def main():
    header()
    with released() as before, tempfile.TemporaryDirectory() as caches:
        script = str(Path(__file__).resolve())
        rounds = [
            [
                json.loads(python(f, script, side).stdout)
                for f, side in ((before, "old"), (ROOT, "new"))
            ]
            for _ in range(ROUNDS)
        ]
        first = seconds(python, ROOT, "-c", FIRST_CALL, NUMBA_CACHE_DIR=caches)
    baseline = min(old["fit"] for old, _ in rounds)
    for key, what, limit in (
        ("fit", "a fit", 1 / 3),
        ("refit", "a refit on the same regressors", 1 / 10),
        ("auto", "an auto fit", 150),
        ("doubtful", "an auto fit that simulates its test", 150),
    ):
        report(f"{what} / a fit of {RELEASE}", min(new[key] for _, new in rounds), baseline, limit)
    print(f"A first auto fit in a new process, with nothing compiled: {first:.1f} s (under 5)")


if __name__ == "__main__":
    main() if len(sys.argv) == 1 else measure(sys.argv[1] == "new")
