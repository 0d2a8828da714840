"""The planned runs: their settings, how they are trained and where they are stored."""
