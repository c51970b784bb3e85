"""Sets each fit's maximum beside the models that it contains, and beside an independent search.

python benchmarks/maxima FOLDER SAVED.json [SEED]

FOLDER has the real files. The independent searches take about an hour, so they are kept in
SAVED.json. Needs: pip install jax
"""

import collections
import json
import re
import sys
import time
import warnings
from pathlib import Path

from specifications import specifications

import simlab

ALLOWED = 0.1


def searched(specification, data, file):
    saved = json.loads(file.read_text()) if file.exists() else {}
    if repr(specification) not in saved:
        from independent import search

        saved[repr(specification)] = search(data, specification.estimator, specification.options)
        file.write_text(json.dumps(saved))
    return saved[repr(specification)]


def verdict(fit, best_contained, best_searched):
    named = [float(h) for note in fit.notes for h in re.findall(r"reaches (\S+) or more", note)]
    if fit.status == "not_converged":
        return "FAULT: did not converge"
    if fit.loglik < best_contained - ALLOWED:
        return "FAULT: below a model that it contains"
    if fit.loglik > best_searched - ALLOWED:
        return "as high as every other"
    return "names a higher edge" if named else "FAULT: below the independent search"


def main(folder, file, seed="0"):
    counts = collections.Counter()
    for number, specification in enumerate(specifications(int(seed))):
        data = specification.data(folder)
        best_searched, least_noise, _ = searched(specification, data, Path(file))[0]
        started = time.perf_counter()
        fit = simlab.fit(specification.estimator, data, **specification.options, inference="wald")
        took = time.perf_counter() - started
        contained = [
            simlab.fit(estimator, data, **options, inference="wald").loglik
            for estimator, options in specification.contained()
        ]
        outcome = verdict(fit, max(contained, default=fit.loglik), best_searched)
        counts[outcome] += 1
        print(
            f"{number:3} {specification.estimator:19} {specification.file:15} {took:5.2f} s "
            f"{fit.loglik:9.2f} {fit.loglik - best_searched:+7.2f} (its sigma_v {least_noise:.3f}) "
            f"{outcome} {', '.join(fit.boundary)}",
            flush=True,
        )
    for outcome, count in counts.most_common():
        print(f"{count:3} {outcome}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlab.DataWarning)
    main(*sys.argv[1:])
