"""Checks of a fit that return findings, and the one place that warns of them."""
