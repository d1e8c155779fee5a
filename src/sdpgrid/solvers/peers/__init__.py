"""Adapters for other projects' solvers."""
