# SPDX-License-Identifier: MIT
"""Runs shop.py under gunicorn, kills 100 of its workers under load, and checks every answer.

    python3 tools/examples/django_site/drill.py
    tools/vm --copy tools/examples/django_site python3 tools/examples/django_site/drill.py
"""

import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

import gunicorn

import txmem

WORKERS = CUSTOMERS = 4
KILLS, ANSWERS_PER_KILL = int(os.environ.get("DRILL_KILLS", 100)), 10
# Each group of orders runs into the limit.
COUPONS, ORDERS_IN_GROUP = 5, 8
PATIENCE_SECONDS = 120


class Drill:
    def __init__(self, address: str) -> None:
        self.address = address
        self.over = threading.Event()
        self.orders = itertools.count()
        self.coupons: dict[int, list[int | None]] = defaultdict(list)
        self.events: list[str] = []

    def ask(self, url: str, cookie: str = "") -> tuple[Any, str, bool]:
        """Returns the answer, the cookie, and whether it had to ask again."""
        for tries in itertools.count():
            connection = HTTPConnection("localhost")
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(PATIENCE_SECONDS)
            try:
                connection.sock.connect(self.address)
                connection.request("GET", url, headers={"Cookie": cookie})
                response = connection.getresponse()
                body = response.read()
                if response.status not in (200, 429):
                    raise RuntimeError(f"{url} gave status {response.status}")
                answer = json.loads(body)
                break
            except (ConnectionResetError, BrokenPipeError, HTTPException, json.JSONDecodeError):
                self.events.append("cut off")
            finally:
                connection.close()
        self.events.append("answered")
        return answer, response.getheader("Set-Cookie", cookie).split(";")[0], tries > 0

    def customer(self, number: int) -> None:
        cookie, before = "", None
        for visit in itertools.count():
            things = [f"{number}-{visit}"] * random.randint(1, 100)
            answer, cookie, again = self.ask("/basket?things=" + ",".join(things), cookie)
            # A worker may have saved the session, and died before it could answer.
            if answer["before"] != before and not (again and answer["before"] == things):
                self.events.append("wrong")
            before = things
            order = next(self.orders)
            group = order // ORDERS_IN_GROUP
            answer = self.ask(f"/coupon?group={group}&order={order}")[0]
            self.coupons[group].append(answer["coupon"])
            if self.over.is_set():
                return

    def kill_workers(self, master: int) -> None:
        killed: set[int] = set()
        while len(killed) < KILLS and not self.over.wait(random.uniform(0.002, 0.02)):
            children = Path(f"/proc/{master}/task/{master}/children").read_text().split()
            workers = [pid for pid in map(int, children) if pid not in killed]
            # gunicorn may not know its newest worker yet, and would then never replace it.
            if workers[1:] and self.events.count("answered") > ANSWERS_PER_KILL * len(killed):
                # The oldest is the likeliest to be in a request, and not still starting.
                os.kill(workers[0], signal.SIGKILL)
                killed.add(workers[0])
                self.events.append("killed")

    def inexact_groups(self) -> int:
        return sum(sorted(filter(None, coupons)) != list(range(1, min(len(coupons), COUPONS) + 1))
                   for coupons in self.coupons.values())


def main() -> int:
    with tempfile.TemporaryDirectory() as directory, socket.socket(socket.AF_UNIX) as listener:
        drill = Drill(f"{directory}/socket")
        listener.bind(drill.address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-B", "-m", gunicorn.__name__, "--preload", f"--workers={WORKERS}",
             f"--bind=fd://{listener.fileno()}", "--log-level=error", "--timeout=0",
             # A worker that is still starting misses the request to end.
             "--graceful-timeout=0", "shop"],
            cwd=Path(__file__).parent, env={**os.environ, "SHOP_COUPONS": str(COUPONS)},
            pass_fds=[listener.fileno()])
        # So that customers are refused if the server ends.
        listener.close()
        try:
            with ThreadPoolExecutor(CUSTOMERS) as pool:
                customers = [pool.submit(drill.customer, number) for number in range(CUSTOMERS)]
                for customer in customers:
                    customer.add_done_callback(lambda _: drill.over.set())
                try:
                    drill.kill_workers(server.pid)
                finally:
                    drill.over.set()
            for customer in customers:
                customer.result()
        finally:
            server.terminate()
            server.wait()
    events = Counter(drill.events)
    print(f"{events['killed']} workers killed, which cut off {events['cut off']} requests\n"
          f"{events['answered']} answers, {events['wrong']} wrong sessions\n"
          f"{len(drill.coupons)} rate limits, {drill.inexact_groups()} inexact")
    check = subprocess.run(["txmem", "check", "shop"], stdout=subprocess.DEVNULL)
    txmem.unlink("shop")
    return int(events["killed"] < KILLS or events["wrong"] + drill.inexact_groups() > 0
               or check.returncode != 0)


if __name__ == "__main__":
    sys.exit(main())
