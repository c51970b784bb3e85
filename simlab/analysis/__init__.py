"""Performance measures, and verdicts against published values."""
