"""Timings beside other implementations. `make bench` runs them; keep the machine otherwise idle."""
