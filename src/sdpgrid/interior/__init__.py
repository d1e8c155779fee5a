"""A primal-dual interior-point method for the small master problems of `subspace`."""
