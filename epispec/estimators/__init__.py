"""One method a file, with one result type and one shared optimiser."""
