# SPDX-License-Identifier: GPL-2.0
"""The guide's recipes, from its own text, with several processes and with kills."""

import os
import random
import re
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import txmem
from support import kill, reap, spawn, until


@pytest.fixture
def recipe(region, monkeypatch):
    def run(title):
        page = (Path(__file__).parents[2] / "docs/guide/recipes.md").read_text()
        names = {}
        monkeypatch.setattr(txmem, "open", lambda name, create: region)
        exec(re.search(f"## {title}\n.*?```python\n(.*?)```", page, re.S)[1], names)
        return SimpleNamespace(**names)

    return run


def test_the_rate_limit_holds_across_processes(recipe, region):
    allow, counts = recipe("A rate limit").allow, region.map("counts", values=int)

    def client():
        for _ in range(10):
            counts.add("allowed", int(allow("hourly", 1 / 3600, 7)))
        for _ in range(3):
            assert allow("paced", 40, 1, wait=True)

    start = time.time()
    assert [reap(pid) for pid in [spawn(client) for _ in range(4)]] == [0] * 4
    assert counts["allowed"] == 7 and time.time() - start >= 11 / 40 - 0.001


def test_a_broadcast_reaches_all_that_live(recipe, region):
    news, heard = recipe("Broadcasting to all workers"), region.map("heard", keys=int, values=str)

    def listen():
        seen, texts = news.seen, ""
        while not texts.endswith("."):
            seen, text = news.receive(seen)
            heard[os.getpid()] = texts = texts + text

    dead, stopped, *others = [spawn(listen) for _ in range(4)]
    until(lambda: region.stats().watchers == 4)
    kill(dead)
    os.kill(stopped, signal.SIGSTOP)
    for text in "all.":
        news.broadcast(text)
    assert [reap(pid) for pid in others] == [0, 0]
    os.kill(stopped, signal.SIGCONT)
    assert reap(stopped) == 0 and heard.copy() == dict.fromkeys([stopped, *others], "all.")


def test_one_worker_leads_and_is_replaced(recipe, region):
    every, runs = recipe("One worker for a periodic task").every, region.queue("runs", items=int)
    hangs = region.map("hangs", keys=int)

    def task():
        runs.put(os.getpid())
        while os.getpid() in hangs:
            time.sleep(0.01)

    def next_after(leader):
        return next(pid for pid in iter(lambda: runs.get(timeout=60), None) if pid != leader)

    start = time.time()
    workers = {spawn(lambda: every("tick", 0.05, task, longest_run=1)) for _ in range(3)}
    first = [runs.get(timeout=60) for _ in range(4)][-1]
    assert time.time() - start >= 0.15
    kill(first)
    second = next_after(first)
    hangs[second] = b""
    assert {first, second, next_after(second)} == workers
    hangs.clear()
    until(lambda: region.lock("tick").info().waiters)


def test_the_leaderboard_stays_whole_when_players_die(recipe, region):
    game = recipe("A leaderboard")

    def play():
        dice = random.Random(os.getpid())
        while True:
            game.award(f"player {dice.randrange(40)}", dice.randrange(-5, 10))

    for _ in range(3):
        players, commits = [spawn(play) for _ in range(3)], region.stats().commits
        until(lambda: region.stats().commits > commits + 200)
        for pid in players:
            kill(pid)
    game.award("ada", 1)
    scores = game.scores.copy()
    assert game.page(0, 100) == sorted(scores.items(), key=lambda item: (-item[1], item[0]))
    for name, score in scores.items():
        assert game.place(name) == 1 + sum(other > score for other in scores.values())
