"""Reads a reference result with its data, and compares numbers."""

import json

import numpy as np
import pandas as pd


def reference(shared, name):
    case = json.loads((shared / "reference" / f"{name}.json").read_text())
    data = pd.read_csv(shared / "data" / case["data"])
    return case, data.query(case["query"]).reset_index(drop=True) if case["query"] else data


def assert_close(ours, theirs, within=1e-6):
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), rtol=0, atol=within)
