"""What the processes share with each other, and with the estimators that fit them."""
