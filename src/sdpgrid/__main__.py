"""`python -m sdpgrid`."""

from sdpgrid.cli import main

if __name__ == "__main__":
    main()
