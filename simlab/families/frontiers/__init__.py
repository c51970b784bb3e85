"""The stochastic frontiers: laws of inefficiency, the models built on them, and efficiencies."""
