"""The model that judges the readings: a bank of ageing curves, weighed by a bounded record of them."""
