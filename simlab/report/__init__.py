"""Shows runs and fits to people: as sentences and tables, on the terminal and in files."""
