"""Other ways to write a problem, each with a way forwards and a way back."""
