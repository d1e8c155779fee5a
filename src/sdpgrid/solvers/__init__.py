"""One solver interface, its registry and the adapters."""
