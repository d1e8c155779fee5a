"""The map x -> F(x) of PSD blocks under a scaling, and its Schur complement."""
