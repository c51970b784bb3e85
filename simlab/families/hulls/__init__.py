"""The linear programs of data envelopment analysis, and the measures that are built on them."""
