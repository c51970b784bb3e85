"""What the frontier estimators share: one likelihood for u_it = g_it u_i, and efficiencies."""
