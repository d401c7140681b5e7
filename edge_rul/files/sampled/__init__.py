"""What every reader of samples shares: their columns, their clock and the direction of their current."""
