import subprocess
import sys


def test_importing_secant_brings_in_no_extra():
    extras = {"scipy", "matplotlib", "tqdm", "mpi4py", "cffi", "numba"}
    code = f"import sys; from secant import *; assert not {extras!r} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
