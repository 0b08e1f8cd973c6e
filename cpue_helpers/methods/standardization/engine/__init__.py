"""One penalized IRLS for every family and term."""
