# Only other Cython modules call this one; see dense.pxd.
