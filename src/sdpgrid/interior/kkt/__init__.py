"""The linear system of a Newton step: its parts, and a dense and a sparse way to solve it."""
