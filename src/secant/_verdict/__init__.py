"""Whether and why a run has ended. No other package decides a status."""
