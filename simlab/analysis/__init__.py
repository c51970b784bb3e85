"""Measures of a run's performance, verdicts against published values, and summaries of fits.

A run has *cells*, each with one set of settings. A *series* is one estimator's fits in one cell,
and an estimator is known by its *label*. A fit is *used* if it ended ok or on a boundary. A
*measure*, such as a bias, is computed from the used fits and has a Monte Carlo error.
"""
