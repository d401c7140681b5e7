"""The edge-rul command. Nothing here is a public Python interface."""
