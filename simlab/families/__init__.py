"""What related estimators share."""
