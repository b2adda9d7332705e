"""One solve: its set-up, its loop and its result."""
