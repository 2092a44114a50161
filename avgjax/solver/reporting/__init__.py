"""An answer, or its cause, in the user's words."""
