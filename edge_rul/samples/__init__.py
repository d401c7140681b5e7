"""The front end of every measurement: a pack's samples, their charge, their gaps and their signals."""
