"""Measurements of speed and of statistical behaviour. Run each as `python -m benchmarks.NAME`."""

import os

# One thread, so that CPU time is comparable. This must happen before NumPy is loaded.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
