"""Cartesian flights. Their forces, shadow and steering share no code with the Hamiltonian."""
