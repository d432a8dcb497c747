"""One method a file, behind one entry point and one result type."""
