"""Fits the default hybrid."""
