"""The live monitor: reports from a link become stored readings, then estimates."""
