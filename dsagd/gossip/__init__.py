"""Averaging and exact sums along a schedule, over any links."""
