"""Orbits as people get them: TLEs, and CCSDS OMMs, OPMs and OEMs."""
