"""What data that do not exist yet would tell: by the limit theorems, or by simulation."""
