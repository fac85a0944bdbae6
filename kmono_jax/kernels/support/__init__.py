"""What every kernel needs of JAX and of the device, apart from any statistics."""
