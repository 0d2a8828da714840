"""Plumbing that knows nothing of the method: checks, files, locks and threads."""
