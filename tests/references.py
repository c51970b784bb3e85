"""The results of other software, with the data that they were computed from.

Each file in peer_results/ names its data, and under "peer" the program and its version.
"""

import json
from pathlib import Path

import numpy as np
from public_data import data_set

FOLDER = Path(__file__).with_name("peer_results")


def names_of_results(pattern):
    return sorted(path.stem for path in FOLDER.glob(f"{pattern}.json"))


def peer_result(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def reference(name):
    """A result and its rows of data."""
    case = peer_result(name)
    data = data_set(case["data"])
    if case.get("query"):
        data = data.query(case["query"]).reset_index(drop=True)
    return case, data


def assert_close(ours, expected, within=1e-6):
    np.testing.assert_allclose(
        np.array(ours, float), np.array(expected, float), rtol=0, atol=within
    )
