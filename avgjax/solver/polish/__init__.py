"""From a path that the descent found to the exact extremal, by shooting."""
