"""One isolated run: its process, its limits and its measurements."""
