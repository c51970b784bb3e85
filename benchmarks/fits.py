"""Single fits on one thread, beside the release: some slow ones, then every estimator it had.

Name some to time only those. Each time is a mean over the same samples on both sides.
"""

import json
import sys
import warnings

from timing import PAIRS, RELEASE, ROOT, header, python, released, report_pairs, seconds

sys.path.append(str(ROOT / "tests"))
from examples import CASES, PANEL, built_in, draw

PLAIN, OF_U = {"formula": "y ~ x1 + x2"}, {"sigma_u_terms": "z1"}
ROWS, TRUNCATED = {"n": 1000}, {"n": 1000, "distribution": "truncated-normal", "mu": 0.2}
WITH_MEANS = TRUNCATED | {"delta": [0.3]}
WITH_SCALES = {"sigma_u_slopes": [0.3], "sigma_v_slopes": [0.3]}
# Each one's estimator, its options, its DGP and that one's settings. Every model is right.
SLOW = {
    "half-normal, N = 1000": ("frontier", PLAIN, "cross-section", ROWS),
    "the same with auto": ("frontier", PLAIN | {"inference": "auto"}, "cross-section", ROWS),
    "truncated normal": (
        *("frontier", PLAIN | {"distribution": "truncated-normal"}),
        *("cross-section", TRUNCATED),
    ),
    "sigma_u_terms": ("frontier", PLAIN | OF_U, "cross-section", ROWS | {"sigma_u_slopes": [0.3]}),
    "determinants": ("frontier", PLAIN | {"determinants": "z1"}, "cross-section", WITH_MEANS),
    "Wang's model": (
        *("frontier", PLAIN | OF_U | {"determinants": "z1", "sigma_v_terms": "z1"}),
        *("cross-section", WITH_MEANS | WITH_SCALES),
    ),
    "true random effects, 600 rows": ("true-random-effects", PANEL, "firm-effects", {}),
}
EVERY = {name: (name, options, *process) for name, (process, options, _) in CASES.items()}


def timed(estimator, options, process, settings, count):
    """The mean milliseconds and the mean log-likelihood."""
    fit = built_in("simlab.estimators", estimator).fit
    samples = [draw(process, settings, seed).data for seed in range(count)]
    fits = [fit(data, **options) for data in samples]  # any of them may load compiled code
    took = seconds(lambda: [fit(data, **options) for data in samples])
    return 1000 * took / count, sum(each.loglik or 0.0 for each in fits) / count


def in_release(estimator):
    return any((released() / "simlab" / "estimators").glob(f"{estimator.replace('-', '_')}*"))


def main(names):
    header()
    rounds = [
        [json.loads(python(source, __file__, "--once", *names)) for source in (ROOT, released())]
        for _ in range(PAIRS)
    ]
    for name in names:
        gain = rounds[0][0][name][1] - rounds[0][1][name][1]
        higher = f", log-likelihood {gain:+.2f}" if abs(gain) > 0.005 else ""
        pairs = [(ours[name][0], release[name][0]) for ours, release in rounds]
        report_pairs(f"{name} / {RELEASE}{higher}", pairs, "ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--once"]:
        times = {n: timed(*(SLOW | EVERY)[n], 20 if n in SLOW else 6) for n in sys.argv[2:]}
        print(json.dumps(times))
    else:
        main(sys.argv[1:] or [*SLOW, *filter(in_release, EVERY)])
