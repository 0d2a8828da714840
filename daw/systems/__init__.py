"""The chaotic systems of the paper, and their Lyapunov exponents."""
