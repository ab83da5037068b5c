"""Runs each client's script against a northwind example of its own.

Usage: run.py [CLIENT...], through .ci/clients, which installs the clients.
NORTHWIND_BINARY and NORTHWIND_DATA say where the example and its data are.

To add a client, pin it in requirements.txt or package.json and write test_CLIENT.py or test_CLIENT.js. The script finds
the server's origin in NORTHWIND_URL, and exits with 0 if all is well. Its tests share the server, so they remove the
entities that they add.
"""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
BINARY = Path(os.environ.get("NORTHWIND_BINARY", CHECKOUT / "target/debug/examples/northwind"))
DATA = Path(os.environ.get("NORTHWIND_DATA", CHECKOUT.parent / "shared/reference/northwind"))
INTERPRETERS = {".py": [sys.executable], ".js": ["node", "--test-reporter=spec"]}
START_SECONDS = 60
SCRIPT_SECONDS = 300


def main():
    scripts = {path.stem.removeprefix("test_"): path for path in sorted(HERE.glob("test_*"))}
    names = sys.argv[1:] or list(scripts)
    if unknown := [name for name in names if name not in scripts]:
        sys.exit(f"there is no script for {', '.join(unknown)}; the clients are {', '.join(scripts)}")
    if not BINARY.is_file():
        sys.exit(f"{BINARY} is missing; run `cargo build --example northwind`, or set NORTHWIND_BINARY")

    failed = [name for name in names if not passes(scripts[name])]
    for name in failed:
        print(f"FAIL {name}")
    print(f"clients: {len(names) - len(failed)} passed, {len(failed)} failed")
    return 1 if failed or not names else 0


def passes(script):
    print(f"\n-- {script.name}", flush=True)
    with northwind() as origin:
        command = [*INTERPRETERS[script.suffix], script]
        environment = os.environ | {"NORTHWIND_URL": origin}
        try:
            return subprocess.run(command, env=environment, timeout=SCRIPT_SECONDS, check=False).returncode == 0
        except subprocess.TimeoutExpired:
            print(f"{script.name} did not finish in {SCRIPT_SECONDS} s")
            return False


@contextmanager
def northwind():
    """Serves fresh data on a free loopback port, and yields the origin."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        host, port = probe.getsockname()
    command = [BINARY, "--data", DATA, "--listen", f"{host}:{port}", "--store", "memory", "--reset"]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not is_listening(host, port):
            if server.poll() is not None:
                sys.exit(f"the example exited with {server.returncode} before it listened")
            if time.monotonic() > deadline:
                sys.exit(f"the example did not listen within {START_SECONDS} s")
            time.sleep(0.05)
        yield f"http://{host}:{port}"
    finally:
        server.kill()
        server.wait()


def is_listening(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


if __name__ == "__main__":
    sys.exit(main())
