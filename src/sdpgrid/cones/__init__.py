"""The cones that a constraint can map into, a file each."""
