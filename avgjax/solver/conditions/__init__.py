"""What must hold at arrival and along the way, and one flight that says how far off it is."""
