"""Intervals, regions and tests."""
