"""Workstation side: fits, evaluates and exports hybrids."""
