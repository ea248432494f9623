"""Running an external program, and reading its value."""

import contextlib
import math
import os
import re
import selectors
import shlex
import textwrap
import time

from fastevo.evaluation.failures import ProgramError, timed_out
from fastevo.evaluation.workers.launcher import Job, Launcher, how_it_ended, launching

_KEPT_BYTES = 2**22  # of each stream's end; a line of 100,000 residuals fits
_QUOTED_LINES, _QUOTED_CHARACTERS = 10, 1500
_LONGEST_WAIT = 3600.0

_COLOUR = re.compile(r"\x1b\[[\d;?]*[a-zA-Z]")
_LABEL = re.compile(r"^(?![-+.\d])[^=:]+[=:]")
_NUMBER = re.compile(
    r"""(?P<digits> [-+]? (?: \d+ \.? \d* | \. \d+ ) ) (?: [edq] (?P<exponent> [-+]? \d+ ) )?
      | (?P<short> [-+]? \d? \. \d+ ) (?P<wide> [-+] \d{3} )  # Fortran drops the D of 1.0D-100
      | (?P<special> [-+]? (?: inf | infinity | nan ) )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


def read_numbers(line: str) -> list[float] | None:
    """The numbers of a line such as `cost = 1.5D-03`; `None` if it holds anything else."""
    words = re.split(r"\s*,\s*|\s+", _LABEL.sub("", line.strip()).strip().strip("[]").strip())
    numbers = []
    for word in words:
        if (found := _NUMBER.fullmatch(word)) is None:
            return None
        digits, exponent = found["digits"] or found["short"], found["exponent"] or found["wide"]
        numbers.append(float(found["special"] or f"{digits}e{exponent or 0}"))
    return numbers


def _lines(output: bytearray) -> list[str]:
    """The lines that are not blank, without one whose start has been dropped."""
    text = _COLOUR.sub("", output.decode("utf-8-sig", "replace"))
    lines = text.splitlines()[len(output) >= _KEPT_BYTES :]
    return [line.rstrip() for line in lines if line.strip()]


def _quote(argv: list[str], errors: bytearray, output: bytearray) -> str:
    quoted = f"The command: {shlex.join(argv)[:_QUOTED_CHARACTERS]}"
    for name, stream in ("standard error", errors), ("output", output):
        if end := "\n".join(_lines(stream)[-_QUOTED_LINES:])[-_QUOTED_CHARACTERS:]:
            return f"{quoted}\nThe end of its {name}:\n{textwrap.indent(end, '    ')}"
    return quoted


def _listen(job: Job, streams: dict[int, bytearray], timeout: float | None) -> bool:
    """Keeps the end of what the job writes. Returns whether it ended in time."""
    deadline, ended = time.monotonic() + (timeout or math.inf), False
    with selectors.PollSelector() as selector:
        for source in job.fileno(), *streams:
            selector.register(source, selectors.EVENT_READ)
        while True:
            left = deadline - time.monotonic()
            ready = [key for key, _ in selector.select(0 if ended else min(left, _LONGEST_WAIT))]
            for key in ready:
                if key.fd in streams and (data := os.read(key.fd, 2**16)):
                    streams[key.fd] += data
                    del streams[key.fd][:-_KEPT_BYTES]
                else:
                    ended |= key.fd not in streams
                    selector.unregister(key.fd)
            if (ended and not ready) or (not ended and left <= 0):
                return ended


def _start(
    launcher: Launcher, argv: list[str], folder: str, afterwards: contextlib.ExitStack
) -> tuple[Job, list[int]]:
    """The job, and the pipes from its standard output and error."""
    pipes = []
    with launching(), contextlib.ExitStack() as once_sent:
        for _ in "output", "error":
            pipes.append(os.pipe())
            afterwards.callback(os.close, pipes[-1][0])
            once_sent.callback(os.close, pipes[-1][1])
        job = launcher.start([theirs for _, theirs in pipes], argv, folder)
        afterwards.callback(job.close)
    return job, [ours for ours, _ in pipes]


def run_program(
    argv: list[str],
    folder: str,
    timeout: float | None = None,
    several: bool = False,
    launcher: Launcher | None = None,
) -> list[float]:
    """The number on the last line of the program's output, or with `several` the numbers."""
    if any("\0" in word for word in argv):
        raise ProgramError(f"{argv[0]} cannot be given a value that holds a null character")
    output, errors = bytearray(), bytearray()
    with contextlib.ExitStack() as stack:
        launcher = launcher or stack.enter_context(contextlib.closing(Launcher()))
        job, pipes = _start(launcher, argv, folder, stack)
        in_time = _listen(job, dict(zip(pipes, (output, errors), strict=True)), timeout)
    if timeout and not in_time:
        error = timed_out(timeout)
        error.add_note(_quote(argv, errors, output))
        raise error
    last = "".join(_lines(output)[-1:]).strip()
    if code := job.close():
        fault = how_it_ended(code)
        fault += "".join(f": {line.strip()[:200]}" for line in _lines(errors)[-1:])
    elif (numbers := read_numbers(last)) and (several or len(numbers) == 1):
        return numbers
    elif last:
        wanted = "no list of numbers" if several else "not one number"
        fault = f"printed {last[:200]!r} as its last line, which is {wanted}"
    else:
        fault = "printed nothing, where its last line must be a number"
    raise ProgramError(f"{argv[0]} {fault}\n{_quote(argv, errors, output)}")
