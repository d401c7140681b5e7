"""The edge-rul command. Nothing here is a public Python interface."""

import os

# The matrices are tiny: more BLAS threads would only cost memory and spin. NumPy reads this on import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
