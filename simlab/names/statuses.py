"""How a fit can end. The store needs these without ``Estimate``, which is slow to import."""

from typing import Literal

Status = Literal["ok", "boundary", "not_converged"]
STATUSES = ("ok", "boundary", "not_converged")
