"""From a suite to isolated, measured and stored runs."""
