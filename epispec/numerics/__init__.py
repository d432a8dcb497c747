"""What compiled kernels are built from: random numbers, elementary functions, interval arithmetic."""
