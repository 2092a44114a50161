"""Direct minimisation over the whole path, in a smoothed model, by an augmented Lagrangian."""
