"""Packs a run with all that made it, and checks stored results by making them again."""
