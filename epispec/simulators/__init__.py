"""One method a file, and the engine that they share."""
