"""Data in, Estimate out. Each module or subpackage with a ``fit`` function is a built-in."""
