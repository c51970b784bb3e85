"""Turns a study file into a validated Study: its cells, code, seeds and published values."""
