"""Closed-loop rollouts, and the statistics that compare them."""
