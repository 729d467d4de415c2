"""One value for each share of some work, computed on threads or on Dask workers.

`map` is lazy. Its steps run, all in one task, on `persist` or `gather`, so persist a value that is
used twice. A function must leave its arguments as they are.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

from mmc._runtime import dask
from mmc._runtime.blocks import all_rows
from mmc._runtime.parallel import for_each, progress, single_threaded_blas


class Shard(NamedTuple):
    """A value that is not computed yet: ``make(*inputs)``, where the inputs are Dask tasks."""

    make: Callable[..., Any]
    inputs: tuple[dask.Delayed, ...] = ()

    @staticmethod
    def of(value: Any) -> "Shard":
        return Shard(partial(dask.identity, value))

    @staticmethod
    def of_task(task: dask.Delayed) -> "Shard":
        return Shard(dask.identity, (task,))

    @staticmethod
    def applying(func: Callable[..., Any], arguments: Sequence["Shard"]) -> "Shard":
        makers = [(argument.make, len(argument.inputs)) for argument in arguments]
        inputs = tuple(task for argument in arguments for task in argument.inputs)
        return Shard(partial(_apply, func, makers), inputs)

    def task(self) -> dask.Delayed:
        return self.inputs[0] if self.make is dask.identity else dask.task(self.make, *self.inputs)


@dataclass(frozen=True)
class Shards:
    """The shards, and the threads among which they are shared out unless they are on Dask."""

    items: list[Shard]
    n_jobs: int | None
    is_remote: bool = False
    description: str | None = None

    def __len__(self) -> int:
        return len(self.items)

    def map(
        self,
        func: Callable[..., Any],
        *others: "Shards | Iterable[Any]",
        description: str | None = None,
    ) -> "Shards":
        """Return ``func(value, *others)`` for each shard, lazily, and on Dask if any input is."""
        arguments = [self, *others]
        is_remote = any(isinstance(one, Shards) and one.is_remote for one in arguments)
        columns = [
            (one.on_workers() if is_remote else one).items
            if isinstance(one, Shards)
            else [Shard.of(value) for value in one]
            for one in arguments
        ]
        items = [Shard.applying(func, row) for row in zip(*columns, strict=True)]
        return Shards(items, self.n_jobs, is_remote, description or self.description)

    def element(self, position: int | slice) -> "Shards":
        """Return ``value[position]`` for each shard, lazily."""
        return self.map(itemgetter(position))

    def select(self, numbers: Iterable[int]) -> "Shards":
        return replace(self, items=[self.items[number] for number in numbers])

    def grouped(self, groups: Iterable[Sequence[int]]) -> "Shards":
        """Return a shard for each group of these, whose value is the list of theirs."""
        items = [Shard.applying(_listed, self.select(group).items) for group in groups]
        return replace(self, items=items)

    def followed_by(self, other: "Shards") -> "Shards":
        if self.is_remote != other.is_remote:
            return self.on_workers().followed_by(other.on_workers())
        return replace(self, items=self.items + other.items)

    def on_workers(self) -> "Shards":
        """Return the same values on Dask."""
        if self.is_remote:
            return self
        tasks = dask.send(all_rows(item.make()) for item in self.items)
        return Shards([Shard.of_task(task) for task in tasks], self.n_jobs, True)

    def persist(self) -> "Shards":
        """Compute the values once, and leave them in memory here or on their workers."""
        if not self.is_remote:
            return Shards([Shard.of(value) for value in self.gather()], self.n_jobs)
        tasks = dask.persist([item.task() for item in self.items])
        return replace(self, items=[Shard.of_task(task) for task in tasks])

    def gather(self) -> list[Any]:
        """Compute the values, and bring them here."""
        values: list[Any] = []
        self.collect(values.append)
        return values

    def collect(self, take: Callable[[Any], Any]) -> None:
        """Call `take` here on each value, in order."""
        if self.is_remote:
            # A task of its own for each, since what is run is cancelled afterwards.
            tasks = [dask.task(item.make, *item.inputs) for item in self.items]
            dask.run(tasks, take, self.description)
        elif self.n_jobs != 1 and len(self) > 1:
            for_each(lambda item: item.make(), self.items, take, self.n_jobs, self.description)
        else:  # each may then use threads and bars of its own
            description = self.description if len(self) > 1 else None
            with single_threaded_blas(), progress(description, len(self)) as advance:
                for item in self.items:
                    take(item.make())
                    advance()


def _apply(
    func: Callable[..., Any], makers: list[tuple[Callable[..., Any], int]], *inputs: Any
) -> Any:
    left = iter(inputs)
    return func(*[make(*islice(left, count)) for make, count in makers])


def _listed(*values: Any) -> list[Any]:
    return list(values)
