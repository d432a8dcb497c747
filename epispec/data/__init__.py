"""Users' files to typed series, event logs and networks."""
