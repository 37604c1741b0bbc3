"""Graphs, schedules, weights and spectra: mathematics, with no processes."""
