"""The problem, its solutions and the verifier. NumPy and SciPy only."""
