"""The ways to a capacity: by voltage, by the BMS's state of charge, or by its own figure."""
