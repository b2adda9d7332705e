"""The five papers' experiments, one module each: `python -m bench.papers.liu_nocedal`."""
