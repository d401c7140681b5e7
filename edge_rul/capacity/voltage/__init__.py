"""What a pack's voltage says of its capacity."""
