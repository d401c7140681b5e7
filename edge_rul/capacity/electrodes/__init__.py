"""A model of the two electrodes, which tells from partial cycles how much lithium a cell still has."""
