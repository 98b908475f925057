# SPDX-License-Identifier: MIT
"""Measures ranks from Python, beside Redis.

Run it through `make bench-native`. docs/guide/performance.md has the method.
"""

import random
import tempfile
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from typing import Any

import redis
from python_cache import redis_server
from python_calls import KEYS, compare, rate
from verdicts import begin

import txmem

PLAYERS = 200_000


def ask(rank: Callable[[Any], int], questions: Iterator[tuple[Any, int]]) -> None:
    for question, answer in islice(questions, len(KEYS)):
        if rank(question) != answer:
            raise RuntimeError("a rank is wrong")


def ranks(server: Any, options: Any) -> None:
    """Redis finds a rank by the player's name, so the second comparison does too."""
    numbers = random.Random(1).sample(range(10 ** 9), PLAYERS)
    players = {f"player {number}": score for number, score in enumerate(numbers)}
    rank_of = {score: rank for rank, score in enumerate(sorted(numbers))}
    # These are new objects, in the order of their use. Else the loop itself would miss the cache.
    asked = random.Random(2).sample(range(PLAYERS), PLAYERS)
    answers = array("q", (rank_of[numbers[number]] for number in asked))
    by_name = [*zip((f"player {number}" for number in asked), answers)]
    by_score = [*zip(array("q", (numbers[number] for number in asked)), answers)]

    region = txmem.open(None, size=32 << 20)
    board, scores = region.tree("board", keys=int, ranked=True), region.map("scores", values=int)
    for name, score in players.items():
        board[score], scores[name] = b"", score
    server.zadd("board", players)

    @region.transaction
    def rank_by_name(name: str) -> int:
        return board.rank(scores[name])

    theirs = partial(ask, partial(server.zrank, "board"), cycle(by_name))
    for name, ours in [("a rank", partial(ask, board.rank, cycle(by_score))),
                       ("a name's rank", partial(ask, rank_by_name, cycle(by_name)))]:
        compare(f"{name} among 200,000, over ZRANK", partial(rate, ours, options.seconds),
                partial(rate, theirs, options.seconds), 20, options)


def main() -> None:
    options = begin(__doc__)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory, redis_server(directory) as path:
        ranks(redis.Redis(unix_socket_path=path), options)


if __name__ == "__main__":
    main()
