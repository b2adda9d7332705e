"""What every layer of Python uses: conversions, checks, the machine and the ranks."""
