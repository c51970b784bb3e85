"""What the cost and production systems share: their data, coordinates and reports."""
