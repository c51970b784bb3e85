import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simlab.engine.unit_scores import unit_scores

WITH_TIES = st.sampled_from([0.0, 1.0, 2.5, -3.0, np.nan])


@pytest.mark.filterwarnings("ignore")  # scipy warns of constant columns
@given(st.lists(st.tuples(WITH_TIES, WITH_TIES), min_size=1, max_size=12), st.booleans())
def test_they_match_scipy_whatever_the_frames_hold(pairs, has_text):
    both = pd.DataFrame(pairs, columns=["fitted", "true"])
    units, latent = both[["fitted"]].set_axis(["u"], axis=1), both[["true"]].set_axis(["u"], axis=1)
    if has_text:
        units, latent = units.astype("Float64").assign(name="a"), latent.assign(name="a")
    fitted, true = both.dropna().T.to_numpy()
    errors = pd.Series(fitted - true)
    expected = errors.mean(), (errors**2).mean() ** 0.5, stats.spearmanr(fitted, true).statistic
    scores = [value[2] for value in unit_scores(units, latent)]
    assert scores == pytest.approx(expected, nan_ok=True)
