"""Copies finished runs' tables and provenance to results/reference/.

Usage: python experiments/analysis/keep_reference.py results/ryu [more folders]
"""

import json
import shutil
import sys
from pathlib import Path

from simlab.store.manifest import Manifest

TABLES = ("summary", "verdicts", "fits", "statistics", "rejections", "units")

if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        manifest, target = Manifest.read(folder), Path("results", "reference", folder.name)
        if not (folder / "summary.csv").exists():
            sys.exit(f"{folder} is unfinished. Run its study to the end first.")
        target.mkdir(parents=True, exist_ok=True)
        for path in (folder / f"{name}.csv" for name in TABLES):
            if len(path.read_text().splitlines()) > 1:
                shutil.copy(path, target)
        keys = [key for cell in manifest.cells for key in cell.series.values()]
        provenance = manifest.model_dump(include={"title", "replications", "environments"})
        provenance["recipes"] = [manifest.recipes[key] for key in keys]
        (target / "provenance.json").write_text(json.dumps(provenance, indent=1) + "\n")
