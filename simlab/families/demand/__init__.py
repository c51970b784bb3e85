"""What the demand models share: markets, elasticities and welfare.

A row is a product in a market. Its *mean utility* is delta = x'beta + xi, where xi is its
unobserved quality. The *tastes* are the terms whose coefficients are random, with the standard
deviations sigma.
"""
