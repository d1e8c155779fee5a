"""The Conic Benchmark Format, versions 1 to 3.

Our x holds the file's scalar variables, then the upper triangle of each matrix variable by rows.
"""
