"""The measures that a study's tables and published figures may name."""

from typing import Literal, NamedTuple

# A measure's kind, which decides how it is compared with a published figure:
#   location  is in the parameter's units and may have either sign, as a bias
#   scale     is in those units and positive, as an RMSE
#   square    is in the square of those units, as a variance
#   share     lies between 0 and 1, as a coverage
#   relative  is a location divided by the truth
#   ratio     is a ratio of two positive measures, less 1
#   plain     has no Monte Carlo error, as a count
Nature = Literal["location", "scale", "square", "share", "relative", "ratio", "plain"]


class Measure(NamedTuple):
    """A measure of an estimator's performance, and where a run keeps it."""

    title: str
    nature: Nature
    table: str = "summary"  # the run's table that has it
    counted_in: str = "n_used"  # the column of that table that counts the fits behind it


# The order is that of the summary's columns, so a new measure goes last.
OF_PARAMETERS = {
    "mean": Measure("mean", "location"),
    "sd": Measure("SD", "scale"),
    "bias": Measure("bias", "location"),
    "rmse": Measure("RMSE", "scale"),
    "model_se": Measure("model SE", "scale", counted_in="n_std_errors"),
    "coverage": Measure("coverage", "share", counted_in="n_intervals"),
    "median_bias": Measure("median bias", "location"),
    "median_abs_error": Measure("median absolute error", "scale"),
    "relative_bias": Measure("relative bias", "relative"),
    "relative_se_error": Measure("relative error of SE", "ratio"),
    "interval_length": Measure("interval length", "scale", counted_in="n_intervals"),
    "coverage_all": Measure("coverage of all fits", "share"),
    "median": Measure("median", "location"),
    "variance": Measure("variance", "square"),
    "mse": Measure("MSE", "square"),
    "mean_abs_error": Measure("mean absolute error", "scale"),
    "trimmed_bias": Measure("trimmed bias", "location"),
    "trimmed_rmse": Measure("trimmed RMSE", "scale"),
    "bias_eliminated_coverage": Measure(
        "bias-eliminated coverage", "share", counted_in="n_intervals"
    ),
    "power": Measure("power", "share", counted_in="n_intervals"),
    "relative_precision": Measure("gain in precision", "ratio"),
    "mean_se": Measure("mean SE", "scale", counted_in="n_std_errors"),
}
OF_CURVES = {
    "ise": Measure("integrated squared error", "square", "curves"),
    "integrated_squared_bias": Measure("integrated squared bias", "square", "curves"),
    "pointwise_coverage": Measure("pointwise coverage", "share", "curves", "n_intervals"),
    "simultaneous_coverage": Measure("simultaneous coverage", "share", "curves", "n_intervals"),
}
OF_TESTS = {
    "rejection_rate": Measure("rejection rate", "share", "rejections"),
    "size_adjusted_power": Measure("size-adjusted power", "share", "rejections"),
}
_OTHERS = {
    "truth": Measure("truth", "plain"),
    "n_used": Measure("fits used", "plain"),
    "n_boundary": Measure("on a boundary", "plain"),
    "n_not_converged": Measure("not converged", "plain"),
    "n_failed": Measure("failed", "plain"),
    "failure_rate": Measure("failure rate", "share", "fits", "n_fits"),
    "seconds": Measure("seconds", "scale", "fits", "n_fits"),
    "unit_bias": Measure("per-row bias", "location", "units"),
    "unit_rmse": Measure("per-row RMSE", "scale", "units"),
    "unit_rank_correlation": Measure("rank correlation", "location", "units"),
    "unit_coverage": Measure("per-row coverage", "share", "units"),
}
# The measures for which a study may give a paper's figures.
PUBLISHABLE = OF_PARAMETERS | OF_TESTS
MEASURES = PUBLISHABLE | OF_CURVES | _OTHERS

# The level of intervals, unless a study sets another.
USUAL_COVERAGE = 0.95
# The level of tests, unless another is asked for.
DEFAULT_LEVEL = 0.05
# The conventional levels, at which every test's rejections are counted.
LEVELS = (0.01, DEFAULT_LEVEL, 0.1)
