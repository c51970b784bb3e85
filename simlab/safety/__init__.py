"""Guards at the border with the operating system: files, paths, signals and shown text."""
