"""Asks whether a user's data look like the samples of a fit, and whether its errors are too small.

It knows no model. A fit that can draw samples gives a ``simlab.estimate.plans.Plan``.
"""
