"""Emulated BMSs: a simulated pack, each protocol's encoding of it, and a pseudo-terminal to serve it on."""
