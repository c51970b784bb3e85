"""How reading grows with the rows, and how soon an archive past the size limit is refused."""

import gzip
import resource
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import header, report, seconds

from simlab import InputError
from simlab.data.files import read_table

WRITERS = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "gzipped CSV": lambda frame, path: frame.to_csv(path, index=False, compression="gzip"),
    "aligned text": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "Stata": lambda frame, path: frame.to_stata(path, write_index=False),
}


def table(rows):
    values = np.random.default_rng(0).lognormal(3, 1, (rows, 4)).round(4)
    return pd.DataFrame(values, columns=list("yabc")).assign(
        firm=[f"f{k // 5}" for k in range(rows)]
    )


def refuse(path):
    try:
        read_table(path)
    except InputError:
        return
    raise AssertionError("it was read")


def main(path):
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    path.write_bytes(gzip.compress(bytes(10**7)) * 500)
    before = peak()
    print(f"5 GB in gzip: refused in {seconds(refuse, path):.1f} s and {peak() - before:.0f} MB")
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a", "w") as file,
    ):
        for _ in range(600):
            file.write(bytes(10**6))
    print(f"600 MB in zip: refused in {seconds(refuse, path):.3f} s")
    for name, write in WRITERS.items():
        times = []
        for rows in (25_000, 250_000):
            write(table(rows), path)
            times.append(min(seconds(read_table, path) for _ in range(2)))
        report(f"{name}, 250,000 rows / 25,000", times[1], times[0])


if __name__ == "__main__":
    header()
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "data"))
