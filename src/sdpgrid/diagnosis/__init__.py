"""What needs auxiliary solves: `diagnose`, and the interior points for `prove`."""
