"""Runs that go on from the data, each with its own parameters and its own state at the last row."""
