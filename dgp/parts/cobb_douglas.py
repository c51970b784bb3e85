"""What the wrong mix of inputs costs under a Cobb-Douglas frontier."""

import numpy as np


def allocative_cost(beta: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the log of each firm's cost over its cost at the best mix (Schmidt and Lovell, 1979).

    ``beta`` has the inputs' output elasticities. ``errors`` has a row for each firm, with the
    error of the first-order condition for each input but the first.
    """
    optimal_shares = beta / beta.sum()
    first_share, later_shares = optimal_shares[0], optimal_shares[1:]
    return errors @ later_shares + np.log(first_share + np.exp(-errors) @ later_shares)
