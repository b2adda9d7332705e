"""Saving a run and resuming it, also from the formats of earlier releases."""
