"""Reruns the five papers' tables. Nothing that is fitted to a series decomposed in advance leaves this package."""
