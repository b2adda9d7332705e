"""What C and Fortran callers reach."""
