"""The linear program of a set of points, which `grid` and `exchange` share."""
