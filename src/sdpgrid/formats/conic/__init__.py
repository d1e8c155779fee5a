"""Cone programs as CVXPY compiles them, stated as a `Problem` on the side that is smaller."""
