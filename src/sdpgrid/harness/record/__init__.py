"""What is stored, and the tables made from it."""
