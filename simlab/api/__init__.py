"""Joins the layers into what users call."""

from simlab.api.replaying import replay
from simlab.api.running import load, run

__all__ = ["load", "replay", "run"]
