"""The iterate within each kind of cone, under Nesterov-Todd scaling."""
