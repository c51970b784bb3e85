"""Runs the benchmarks. docs/benchmarks.md has their figures and methods.

python benchmarks                     every part that times simlab
python benchmarks PART [ARGUMENTS]    one part, which may also be one that counts
"""

import subprocess
import sys
from pathlib import Path

TIMINGS = {
    "studies": "studies.py",
    "fits": "fits.py",
    "commands": "commands.py",
    "simdesign": "simdesign.py",
    "memory": "memory.py",
    "first-fit": "first_fit.py",
    "scale": "scale.py",
    "r": "r_speed.py",
    "reading": "reading_speed.py",
    "cost-system": "cost_system_speed.py",
    "dynamic-frontier": "dynamic_frontier_speed.py",
    "input-distance": "input_distance_speed.py",
    "demand": "demand_speed.py",
    "dea": "dea_speed.py",
}
# These take long, or need a folder of real files, so they run only by name.
OTHERS = {
    "maxima": "maxima",
    "extensions": "extensions_speed.py",
    "real-panels": "real_panels.py",
    "check-alarms": "check_alarms.py",
    "check-real-files": "check_real_files.py",
    "calibration-alarms": "calibration_alarms.py",
    "calibration-advice": "calibration_advice.py",
    "comparison-choice": "comparison_choice.py",
    "cost-system-accuracy": "cost_system_accuracy.py",
    "cost-system-search": "cost_system_search.py",
    "cost-system-real-firms": "cost_system_real_firms.py",
}


def run(script, arguments=()):
    """Each has its own process, so that none inherits another's memory or caches."""
    return subprocess.call([sys.executable, Path(__file__).with_name(script), *arguments])


def main(part=None, *arguments):
    parts = TIMINGS | OTHERS
    if part in parts:
        return run(parts[part], arguments)
    if part is not None:
        return f"{__doc__}\nThe parts are {', '.join(parts)}."
    failed = []
    for name, script in TIMINGS.items():
        print(f"\n{name}", flush=True)
        if run(script):
            failed.append(name)
    return f"These parts failed: {', '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
