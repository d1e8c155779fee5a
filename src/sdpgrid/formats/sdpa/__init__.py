"""SDPA files, sparse and dense."""
