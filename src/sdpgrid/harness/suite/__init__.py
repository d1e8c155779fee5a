"""What to run: suite files, and the runs that they stand for."""
