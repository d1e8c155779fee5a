"""Readers and writers of problem and solution files."""
