"""The count of all the charge from a full pack to its low point, which needs no model of the cell."""
