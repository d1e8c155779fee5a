"""What the peers that are separate programs share."""
