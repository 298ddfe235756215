"""How a local worker starts. Nothing here imports NumPy, which reads its number of threads as it loads."""

import multiprocessing
import os
import signal
import threading

_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def start_worker() -> None:
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process of a terminal; the study handles it
    threading.Thread(target=_end_with_the_study, daemon=True).start()


def _end_with_the_study() -> None:
    """A worker would otherwise wait for ever after its study was killed."""
    if study := multiprocessing.parent_process():
        study.join()
        os._exit(1)
