"""The progress bar."""

import math
import sys
import textwrap
import threading
import time
from typing import Any

from fastevo._checks import check_flag
from fastevo.evaluation.serial import Serial
from fastevo.run.engine import Run

_DELAY = 2.0
_INTERVAL = 0.1
_NAMES_SHOWN = 4
_FRAME = 25  # columns for the share, the narrowest bar and the time that is left


def status(run: Run, dispatcher: Serial) -> str:
    """What the bar says of a run, with what matters least at the end, where a terminal cuts it."""
    (fun, maxcv), space, estimate = run.incumbent.standing(), run.setup.space, run.state.estimate
    parts = [f"{run.state.nfev:,} evaluations"]
    if run.incumbent.nfail:
        parts.append(f"{run.incumbent.nfail:,} failed")
    if dispatcher.capacity > 1 and dispatcher.counted:
        parts.append(f"{dispatcher.working}/{dispatcher.capacity} busy")
    if math.isnan(fun):
        return ", ".join(parts)
    parts.append(f"best {fun:.8g}{' (infeasible)' if maxcv > 0 else ''}")
    if space.variables.names:
        x = run.incumbent.best.x if estimate is None else space.expand(estimate.x[None].copy())[0]
        shown = list(space.variables.params(x).items())[:_NAMES_SHOWN]
        pairs = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v!r:.40}" for k, v in shown)
        parts[-1] += f" at {' '.join(pairs)}"
    return ", ".join(parts)


def _watched() -> bool:
    """Whether someone may be looking: on a terminal, or in a notebook."""
    if "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Bar:
    """A bar on standard error. `show=None` shows it after two seconds, if someone may be looking.

    Attributes:
        due: The `time.monotonic()` from which `update` is worth calling again.
    """

    def __init__(self, show: bool | None, title: str) -> None:
        self._started = time.monotonic()
        self.due = self._started if show is None or check_flag("progress", show) else math.inf
        self._resumed_at: float | None = None  # the share that was done before this began
        self._asked, self._title = show is not None, title
        self._bar: Any = None

    @property
    def visible(self) -> bool:
        return self._bar is not None

    def update(self, share: float, text: str) -> None:
        """Shows that `share` of the work is done, with `text` beside the time that is left."""
        if self._resumed_at is None:
            self._resumed_at = min(share, 1.0)
            if not self._asked:
                self.due = self._started + _DELAY
                return
        if self._bar is None:
            if not (self._asked or _watched()):
                self.due = math.inf
                return
            self._open(text)
        self._bar.n = min(share, 1.0)
        if (columns := self._bar.format_dict["ncols"] or 0) > 2 * _FRAME:  # cut no number in two
            room = columns - len(self._title) - _FRAME
            text = textwrap.shorten(text, room, placeholder="").removesuffix(" at")
        self._bar.set_postfix_str(text)
        self.due = time.monotonic() + _INTERVAL

    def _open(self, text: str) -> None:
        from tqdm import tqdm

        class Contained(tqdm):
            monitor_interval = 0  # the monitor is a thread that would outlive the run
            _lock = threading.RLock()  # tqdm's own would fix multiprocessing's start method

        layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}"
        self._bar = Contained(
            desc=self._title,
            total=1.0,
            initial=self._resumed_at or 0.0,
            bar_format=layout,
            dynamic_ncols=True,
            postfix=text,
        )
        self._bar.start_t -= time.monotonic() - self._started

    def clear(self) -> None:
        """Makes room for a message. The next update draws the bar again."""
        if self._bar is not None:
            self._bar.clear()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
