"""What the wrong mix of inputs costs under a Cobb-Douglas frontier."""

import numpy as np


def allocative_cost(beta: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The log of cost over its least, for the wrong mix of inputs (Schmidt and Lovell, 1979)."""
    weights = beta / beta.sum()
    return errors @ weights[1:] + np.log(weights[0] + np.exp(-errors) @ weights[1:])
