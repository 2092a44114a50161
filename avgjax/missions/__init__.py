"""Whole missions: legs that follow each other, the choices among them, and their budget."""
