"""The smooth-coefficient regression, its bandwidths, and constraints on it."""
