"""Starts the release examples on one core, and puts load on them from the other."""

import re
import socket
import statistics
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    port: int

    def url(self, request: str) -> str:
        return f"http://127.0.0.1:{self.port}/odata/{urllib.parse.quote(request, safe='?&=$(),;/%')}"

    def send(self, request: str, body: bytes | None = None) -> bytes:
        headers = {} if body is None else {"Content-Type": "application/json"}
        with LOOPBACK.open(urllib.request.Request(self.url(request), body, headers)) as response:
            return response.read()

    def throughput(self, request: str, seconds: int, script: Sequence[str] = ()) -> float:
        command = ["taskset", "-c", "1", "wrk", "-t1", "-c16", f"-d{seconds}s", "--timeout", "30s", self.url(request)]
        output = subprocess.run([*command, *script], check=True, capture_output=True, text=True).stdout
        rate = re.search(r"Requests/sec:\s+([\d.]+)", output)
        if rate is None or "Non-2xx" in output or "Socket errors" in output:
            sys.exit(f"{request} has failed:\n{output}")
        self.wait_until_idle()
        # Sixteen slow requests end together, so a short run counts too few of them.
        return float(rate[1]) if float(rate[1]) * seconds >= 64 else self.throughput(request, seconds * 2, script)

    def wait_until_idle(self) -> None:
        """The requests that were under way must not take time from the next run."""
        before = None
        while before != (before := Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15]):
            time.sleep(0.05)

    def mib(self, field: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024


def build(*examples: str) -> None:
    names = [part for example in examples for part in ("--example", example)]
    subprocess.run(["cargo", "build", "--quiet", "--release", *names], cwd=PROJECT, check=True)


def generate(folder: Path, rows: int) -> None:
    subprocess.run([sys.executable, PROJECT.parent / "shared/bench/generate.py", folder, str(rows)], check=True)


def store_url(store: str, folder: Path, name: str) -> str:
    return f"sqlite:{folder}/{name}.db" if store == "sqlite" else store


def analyze(store: str) -> None:
    if store.startswith("postgres"):
        subprocess.run(["psql", "--quiet", store, "--command", "VACUUM ANALYZE"], check=True)


def in_turn(one: Callable[[], float], other: Callable[[], float], runs: int) -> tuple[float, float, float]:
    """The median of each, and that of their ratio. Taking turns evens out a machine whose speed drifts."""
    pairs = [(one(), other()) for _ in range(runs)]
    first, second = (statistics.median(figures) for figures in zip(*pairs, strict=True))
    return first, second, statistics.median(own / rest for own, rest in pairs)


def serving(example: str, arguments: Sequence[str]) -> AbstractContextManager[Server]:
    return running(PROJECT / "target/release/examples" / example, ["--workers", "1", *arguments])


@contextmanager
def running(program: Path, arguments: Sequence[str]) -> Iterator[Server]:
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = ["taskset", "-c", "0", str(program), "--listen", f"127.0.0.1:{port}", *arguments]
    server = Server(subprocess.Popen(command, stdout=subprocess.DEVNULL), port)
    try:
        while server.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        else:
            sys.exit(f"{program.name} has ended")
        yield server
    finally:
        server.process.kill()
        server.process.wait()
