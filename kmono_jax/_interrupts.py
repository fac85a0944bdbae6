"""Holding back Ctrl-C during an import."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver a Ctrl-C only when the block has ended.

    An import of JAX or NumPy that is cut short leaves half of their modules loaded, and can never be made again.
    """
    handler = signal.getsignal(signal.SIGINT)
    # Only the main thread receives signals, and only a handler written in Python raises anything.
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])
