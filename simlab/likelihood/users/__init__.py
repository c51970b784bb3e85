"""Turns a user's ``Model`` into a likelihood, an estimator and a DGP."""
