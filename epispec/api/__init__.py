"""The public functions, a file for each. They check the arguments, call the layers below, and build the result."""
