"""Problems to solve: seeded families, the paper's examples and catalogues of collections."""
