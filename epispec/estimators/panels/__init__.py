"""Many series, each with its own constants, dates, inputs and parameters, and the parameters that they share."""
