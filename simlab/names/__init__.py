"""Names that every layer needs, and that cost no import of a model or of NumPy."""
