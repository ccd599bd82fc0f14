"""Live streams through the whole platform, with the load generator on the same machine."""
