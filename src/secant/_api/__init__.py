"""The functions and classes that drive a run for a Python caller."""
