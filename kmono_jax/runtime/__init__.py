"""All that stands between a kernel and a device: programs, batches, padding, precision and users' functions."""
