"""On the host: requests that need several optima, and why one has none."""
