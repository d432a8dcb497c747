"""The probability of a report under its own distribution, when the mean that it rests on is uncertain."""
