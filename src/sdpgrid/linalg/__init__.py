"""Eigenvalues, factorisations and rank. Nothing here knows what an SDP is."""
