# SPDX-License-Identifier: MIT
"""A list of jobs, and a job that has been taken from it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from . import _txmem
from ._container import Container
from ._errors import Empty, NotHeld, is_interruption, warn
from ._holds import CAUSES, Holder, holder_from
from ._txmem import JOB_DONE, STALLS, WAITS, in_transaction
from ._waiting import Wait

T = TypeVar("T")

_STATES = {"ready": _txmem.JOBS_READY, "delayed": _txmem.JOBS_DELAYED, "held": _txmem.JOBS_HELD,
           "aside": _txmem.JOBS_ASIDE}


class JobsStats(NamedTuple):
    ready: int
    delayed: int
    held: int
    aside: int
    max_attempts: int


class JobInfo(NamedTuple):
    """The item is None if its data cannot be decoded. The cause is why the last attempt failed."""

    id: int
    item: Any
    data: bytes
    attempts: int
    cause: str | None
    due: float
    holder: Holder | None


class Job(Generic[T]):
    """A job that this process holds, until done() or fail(). Any of its threads can end it.

    As a context manager it is done at the end of the block, or fails with an exception.
    """

    __slots__ = "item", "id", "attempts", "_jobs", "_hold", "_ttl", "_may_have_ended"

    item: T

    def __init__(self, jobs: "Jobs[T]", id: int, attempts: int, hold: bytes,
                 ttl: float | None) -> None:
        self._jobs, self.id, self.attempts, self._hold, self._ttl = jobs, id, attempts, hold, ttl
        # Only the region knows, since a transaction may be undone.
        self._may_have_ended = False

    def done(self) -> None:
        """End it. In a transaction, that happens together with the rest or not at all."""
        self._jobs._call(JOB_DONE, self.id, self._hold, None)
        self._may_have_ended = True

    def fail(self, delay: float = 0) -> None:
        """Have it tried again after the delay, or set aside if this was its last attempt."""
        self._jobs._call(_txmem.JOB_FAIL, self.id, self._hold, delay)
        self._may_have_ended = True

    def set_aside(self) -> None:
        """Give it no further attempt, until it is put back."""
        self._jobs._call(_txmem.JOB_SET_ASIDE, self.id, self._hold, None)
        self._may_have_ended = True

    def check(self) -> None:
        """Raise NotHeld unless it is still held. A transaction then commits only while so."""
        self._jobs._call(_txmem.JOB_CHECK, self.id, self._hold, None)

    def renew(self, ttl: float | None = None) -> None:
        """check(), and it gets this time limit or that of take() anew."""
        self._jobs._call(_txmem.JOB_RENEW, self.id, self._hold, self._ttl if ttl is None else ttl)

    def __enter__(self) -> "Job[T]":
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        try:
            if kind is None:
                self.done()
            else:
                self.fail()
        except NotHeld:
            if kind is None and not self._may_have_ended:
                raise

    def __repr__(self) -> str:
        return f"<txmem.Job {self.id} of {self._jobs.name!r}, attempt {self.attempts}>"


class Jobs(_txmem.Jobs[T], Container, Generic[T]):
    """Jobs that go back if their worker dies; see Region.jobs()."""

    _TYPE = _txmem.TYPE_JOBS

    def _refuse(self, job: Job[T], error: BaseException) -> None:
        """A transaction may run again, so nothing is logged in one."""
        if is_interruption(error):
            if not in_transaction():
                with suppress(NotHeld):
                    job.fail()
            raise error
        with suppress(NotHeld):
            job.set_aside()
        if not in_transaction():
            warn("job %d of %r cannot be decoded, and is set aside: %r", job.id, self.name, error)

    def _attempt(self, ttl: float | None, spins: bool, waiter: _txmem.Waiter | None,
                 timeout: float | None) -> Any:
        """The item is decoded after the commit, so that the attempt counts if that kills it."""
        while True:
            taken = self._take(ttl, waiter, timeout, waiter is not None or timeout != 0, spins)
            if taken is WAITS or taken is STALLS:
                return taken
            data, id, attempts, hold = taken
            job = Job(self, id, attempts, hold, ttl)
            try:
                job.item = self._decode(data)
                return job
            except BaseException as error:
                self._refuse(job, error)

    def _wait_for(self, outcome: object, timeout: float | None, ttl: float | None) -> Wait:
        return Wait(self.region, partial(self._attempt, ttl, False), outcome, timeout, Empty,
                    (self.name, "take"))

    def take(self, timeout: float | None = None, *, ttl: float | None = None) -> Job[T]:
        """Hold the job that has been due longest. While there is none, wait or raise queue.Empty.

        With a ttl, it goes back if it has not been ended or renewed within so many seconds.
        """
        if timeout is not None and not timeout >= 0:
            raise ValueError("'timeout' must be a non-negative number")
        job: Job[T] = self._attempt(ttl, True, None, timeout)
        if job is WAITS or job is STALLS:
            job = self._wait_for(job, timeout, ttl).run()
        return job

    async def take_async(self, timeout: float | None = None, *, ttl: float | None = None) -> Job[T]:
        """If this is cancelled, it has taken no job."""
        if timeout is not None and not timeout >= 0:
            raise ValueError("'timeout' must be a non-negative number")
        job: Job[T] = self._attempt(ttl, False, None, timeout)
        if job is WAITS or job is STALLS:
            job = await self._wait_for(job, timeout, ttl).run_async()
        return job

    def _catch_up(self) -> None:
        if self.region._writable and not in_transaction():
            self._recover()

    def stats(self) -> JobsStats:
        self._catch_up()
        return JobsStats(*self._counts())

    def _describe(self, state: str, data: bytes, id: int, attempts: int, cause: int, due_ms: int,
                  holder: tuple[int, int, int, int]) -> JobInfo:
        try:
            item = self._decode(data)
        except Exception as error:
            if is_interruption(error):
                raise
            item = None
        return JobInfo(id, item, data, attempts, CAUSES.get(cause), due_ms / 1000,
                       holder_from(*holder) if state == "held" else None)

    def _rows(self, state: int) -> Iterator[tuple[Any, ...]]:
        self._catch_up()
        cursor = None
        while found := self._next(state, cursor):
            cursor = found[0]
            yield found[1:]

    def scan(self, state: Literal["ready", "delayed", "held", "aside"]) -> Iterator[JobInfo]:
        """The jobs in this state, each from a transaction of its own."""
        if state not in _STATES:
            raise ValueError(f"a job's state is one of {', '.join(_STATES)}, not {state!r}")
        return (self._describe(state, *row) for row in self._rows(_STATES[state]))

    def aside(self) -> list[JobInfo]:
        """The jobs that have been set aside, oldest first."""
        return [*self.scan("aside")]

    def put_back(self, id: int | None = None) -> int:
        """Give a job that is set aside, or all of them, their attempts anew. Return how many."""
        ids = [row[1] for row in self._rows(_txmem.JOBS_ASIDE)] if id is None else [id]
        self._catch_up()
        return sum(self._call(_txmem.JOB_PUT_BACK, each, None, None) for each in ids)

    def discard(self, id: int) -> bool:
        """Delete a job that is set aside; say if there was one."""
        self._catch_up()
        return self._call(_txmem.JOB_DISCARD, id, None, None)

    def revoke(self, id: int) -> bool:
        """Take a job away from its worker, as a death would; say if it was held."""
        return self._call(_txmem.JOB_BREAK, id, None, None)

    def __len__(self) -> int:
        """Those that are neither done nor set aside."""
        return sum(self.stats()[:3])

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<txmem.Jobs {self.name!r}>"
