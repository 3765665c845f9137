"""A simulated network between the state machines of an in-process fleet."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TypeVar

Message = TypeVar("Message")


class Network:
    """A network that may lose, delay and double messages, and is perfect by default.

    `loss` and `duplicates` are probabilities. Each message is delayed by up to `delay` ticks, which
    reorders them as well. Nodes in `cut_off` reach only each other.
    """

    def __init__(
        self, loss: float = 0.0, delay: int = 0, duplicates: float = 0.0, seed: int = 0
    ) -> None:
        self.loss = loss
        self.delay = delay
        self.duplicates = duplicates
        self.cut_off: set[str] = set()
        self._random = random.Random(seed)
        self._tick = 0
        self._under_way: dict[int, list[Callable[[], None]]] = defaultdict(list)

    @property
    def perfect(self) -> bool:
        """Whether every message arrives at once. A doubled one does no harm."""
        return not (self.loss or self.delay or self.cut_off)

    def send(
        self, sender: str, receiver: str, deliver: Callable[[Message], None], message: Message
    ) -> None:
        """Call `deliver` with the message: now, at a later tick, twice or never."""
        if (sender in self.cut_off) != (receiver in self.cut_off):
            return
        for _ in range(1 + (self._random.random() < self.duplicates)):
            if self._random.random() < self.loss:
                continue
            if self.delay and (delay := self._random.randint(0, self.delay)):
                self._under_way[self._tick + delay].append(partial(deliver, message))
            else:
                deliver(message)

    def advance(self) -> None:
        """Move on by a tick, and deliver the messages that are then due."""
        self._tick += 1
        for deliver in self._under_way.pop(self._tick, ()):
            deliver()
