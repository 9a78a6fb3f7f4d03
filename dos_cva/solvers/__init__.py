"""Methods of solution, each behind the interface in `base`."""
