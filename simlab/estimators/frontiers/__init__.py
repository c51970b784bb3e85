"""The one likelihood behind the frontiers with u_it = g_it u_i, and its report."""
