"""From a likelihood to its maximum, and to what the curvature there says."""
