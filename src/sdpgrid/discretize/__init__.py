"""The discretization methods and the parts they share. Imports neither CVXPY nor pandas."""
