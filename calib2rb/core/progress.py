"""What a long wait is for, on standard error.

Work names itself with `doing`. While any of it is `shown`, a thread tells the innermost name, so
even a step that never returns control, such as a compilation, is not silent.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TypeVar

Outcome = TypeVar("Outcome")
PATIENCE_S = 1.5  # before a wait is told of, and between two lines
_REPEAT_S = 5.0  # until the same step is told of again; a tenth of a longer wait
_TICK_S = 0.2


@dataclass(eq=False)
class Task:
    words: str
    total: float = 0.0  # of the work, in any unit; 0 if it is not known
    done: float = 0.0

    def update(self, amount: float) -> None:
        self.done += amount

    def __str__(self) -> str:
        share = self.done / self.total if self.total else 0
        return f"{self.words}: {share:.0%}" if share >= 0.01 else self.words


_tasks: list[Task] = []
_telling = threading.Lock()


@contextmanager
def doing(words: str, total: float = 0, *, done: float = 0, shown: bool = False) -> Iterator[Task]:
    """Names a step, for a `with` block or as a decorator."""
    _tasks.append(task := Task(words, total, done))
    with ExitStack() as stack:
        stack.callback(_tasks.remove, task)
        if shown and _telling.acquire(blocking=False):
            stop = threading.Event()
            (teller := threading.Thread(target=_tell, args=[stop], daemon=True)).start()
            for last_first in _telling.release, teller.join, stop.set:
                stack.callback(last_first)
        yield task


def counted(
    results: Iterable[Outcome], work: Sequence[int], words: str, *, shown: bool = False
) -> Iterator[Outcome]:
    """The results of a step, each of which completes its share of the `work`."""
    with doing(words, sum(work), shown=shown) as task:
        for result, amount in zip(results, work, strict=True):
            task.update(amount)
            yield result


def _tell(stop: threading.Event) -> None:
    """In whole lines, which suit a pipe and a notebook too, and cannot garble other output."""
    stream, start = sys.stderr, time.monotonic()
    told, told_s = "", 0.0
    while stream and not stop.wait(_TICK_S):
        elapsed_s, tasks = time.monotonic() - start, _tasks[-1:]
        if elapsed_s < PATIENCE_S or not tasks:
            continue
        pause_s = max(_REPEAT_S, elapsed_s / 10) if tasks[0].words == told else PATIENCE_S
        if elapsed_s - told_s >= pause_s:
            print(f"[{elapsed_s:.0f} s] {tasks[0]} ...", file=stream, flush=True)
            told, told_s = tasks[0].words, elapsed_s
