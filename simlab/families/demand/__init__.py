"""What the demand models share: markets, elasticities and welfare."""
