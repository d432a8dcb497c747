"""What compiled kernels are built from: lanes, frames, random streams, and the ODE and moment equations."""
