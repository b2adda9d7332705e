"""The forms that the caller's options can take, and their checks."""
