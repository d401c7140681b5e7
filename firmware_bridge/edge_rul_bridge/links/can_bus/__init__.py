"""The ways to a CAN bus."""
