"""What the two cost-system estimators share: their data, coordinates and reports."""
