"""The compiled simplex kernels, which share one small basis."""
