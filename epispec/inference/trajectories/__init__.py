"""What a fit says of the past: the hidden state, R(t) and the spec's outputs, with their bands."""
