"""Ends the command soon after Ctrl-C, whatever it is doing.

Python raises KeyboardInterrupt only between the main thread's bytecodes, so not within a solver,
and a cluster takes seconds to close. The command gets a moment to end in good order. After that,
a second thread keeps what is finished, removes what is half written, and ends the process.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

INTERRUPTED = 130
_GRACE = 1.1  # seconds


@dataclass
class Ending:
    """What is left to do if the command does not end by itself."""

    folders: dict[Path, int] = field(default_factory=dict)  # with the levels that are written in
    advice: str = ""
    asked: bool = False
    said: bool = False


ending = Ending()


def watch() -> None:
    """Take over Ctrl-C for the rest of the process, unless it is ignored or handled already."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(target=_end_in_time, args=(receiver, sender), daemon=True).start()


def _interrupt(*_: object) -> None:
    ending.asked = True
    # A second Ctrl-C must not cut short the saving that the first began.
    signal.signal(signal.SIGINT, lambda *_: None)
    raise KeyboardInterrupt


def _end_in_time(receiver: socket.socket, sender: socket.socket) -> None:
    with receiver, sender:
        while receiver.recv(1)[0] != signal.SIGINT:
            pass
        time.sleep(_GRACE)
        end()


def end() -> None:
    """End the interrupted process. Python's own shutdown takes a second, and waits for threads."""
    try:
        _tidy_up()
    finally:
        os._exit(INTERRUPTED)


def _tidy_up() -> None:
    # A module that is not loaded yet has nothing to keep, and importing it would take too long.
    booking = sys.modules.get("pypsa_regfreq.stochastic.runs.booking")
    getattr(booking, "save_open_runs", list)()
    if not ending.said:
        ending.said = True
        print(f"\nInterrupted. {ending.advice}".rstrip(), file=sys.stderr, flush=True)  # noqa: T201
    for worker in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
        worker.kill()
    for folder, levels in ending.folders.items():
        for depth in range(levels):
            for scratch in folder.glob(f"{'*/' * depth}.*.{os.getpid()}.partial*"):
                with suppress(OSError):
                    scratch.unlink()
