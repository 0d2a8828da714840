"""Extreme value theory: what the close returns to a state say about it."""
