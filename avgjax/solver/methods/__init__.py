"""Newton, continuation and L-BFGS, on any equations. They know no orbit."""
