"""Newton's method and Riccati's recursion, as pure functions. They know no orbit."""
