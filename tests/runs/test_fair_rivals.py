"""A rival's result is scored as it was meant."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from harness import study
from linearmodels import IVGMMCUE

import simlab
from simlab.bridges.fitted_models import from_foreign

pytestmark = pytest.mark.filterwarnings("ignore")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.normal(size=(200, 3)), columns=["z", "w", "e"]).assign(
    g=np.arange(200) // 5,
    x=lambda d: d.z + d.w + d.e,
    y=lambda d: d.x + 3 * d.e * (1 + d.z**2) + 6 * rng.normal(size=40)[d.g],
)


@pytest.mark.parametrize(
    ("model", "too_few"),
    [
        (smf.quantreg("y ~ x", DATA), {"max_iter": 2}),
        (smf.rlm("y ~ x", DATA), {"maxiter": 2}),
        (
            IVGMMCUE.from_formula("y ~ 1 + [x ~ z + w]", DATA),
            {"starting": np.array([3.0, 3.0]), "opt_options": {"options": {"maxiter": 1}}},
        ),
    ],
)
def test_a_search_that_was_cut_short_has_not_converged(model, too_few):
    assert from_foreign(model.fit()).status == "ok"
    assert from_foreign(model.fit(**too_few)).status == "not_converged"


def test_a_mixed_models_variance_is_in_the_units_of_the_data():
    result = smf.mixedlm("y ~ x", DATA, groups="g").fit()
    assert from_foreign(result).params["g Var"] == pytest.approx(result.cov_re.iloc[0, 0])


RIVALS = """
by_nls <- function(data, steps = 50) nls(y ~ exp(a * x / 9), data, list(a = 1),
  control = list(maxiter = steps, warnOnly = TRUE, tol = 1e-3))
by_arima <- function(data, steps = 100)
  arima(data$y, c(1, 0, 1), optim.control = list(maxit = steps))
by_mle <- function(data, steps = 100) stats4::mle(function(m = 9, s = 3)
  -sum(dnorm(data$y, m, exp(s), log = TRUE)), control = list(maxit = steps))
by_maxlik <- function(data, steps = 100) maxLik::maxLik(function(p)
  sum(dnorm(data$y, p[1], exp(p[2]), log = TRUE)), start = c(m = 3, s = 3), iterlim = steps)
by_lme <- function(data) nlme::lme(y ~ x, data, ~ 1 | g)
n_levels <- function(data) c(n = nlevels(factor(data$g)))
in_matrix <- function(data) list(params = c(m = 1), units = cbind(efficiency = pnorm(data$x)))
strict <- function(data) { options(warn = 2); set.seed(seed = 1); c(mu = runif(1)) }
forking <- function(data) c(mu = parallel::mclapply(1:2, function(i) runif(1), mc.cores = 2)[[1]])
"""


def require_package(name):
    if subprocess.run(["Rscript", "-e", f"library({name})"], capture_output=True).returncode:
        pytest.skip(f"needs R's package {name}")


@pytest.fixture
def rivals(project):
    Path("rivals.R").write_text(RIVALS)


@needs_r
@pytest.mark.parametrize("name", ["by_nls", "by_arima", "by_mle", "by_maxlik"])
def test_a_search_in_r_that_was_cut_short_has_not_converged(rivals, name):
    if name == "by_maxlik":
        require_package("maxLik")
    assert simlab.fit(f"rivals.R:{name}", DATA).status == "ok"
    assert simlab.fit(f"rivals.R:{name}", DATA, steps=1).status == "not_converged"


@needs_r
def test_missing_labels_and_matrices_cross_intact(rivals):
    gaps = DATA.assign(g=DATA.g.mask(DATA.g == 0))
    assert simlab.fit("rivals.R:n_levels", gaps).params["n"] == 39
    assert len(simlab.fit("rivals.R:in_matrix", DATA).units["efficiency"]) == 200


@needs_r
def test_a_mixed_model_in_r_gives_its_fixed_effects(rivals):
    require_package("nlme")
    right = smf.mixedlm("y ~ x", DATA, groups="g").fit().params["x"]
    assert simlab.fit("rivals.R:by_lme", DATA).params["x"] == pytest.approx(right, abs=1e-3)


@needs_r
def test_seeds_and_forks_give_draws_that_differ_and_repeat(rivals):
    design = study({"name": "rivals.R:strict"}, {"name": "rivals.R:forking"})
    first, again = (simlab.run(design, 4, out, workers=1).estimates["estimate"] for out in "ab")
    assert first.nunique() == 8 and first.equals(again)
