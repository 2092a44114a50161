"""Where a search starts: a path on a mesh, with its costates."""
