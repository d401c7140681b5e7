"""From a pack's samples to the cell that limits it, and to its lifetime totals."""
