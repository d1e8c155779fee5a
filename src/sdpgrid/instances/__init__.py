"""Problem generators and catalogues."""
