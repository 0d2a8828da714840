"""Compiled kernels. Each has a plain twin, in the method's own folders or in the tests."""
