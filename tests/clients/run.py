"""Runs each client's script against examples of its own.

Usage: run.py [CLIENT...], through .ci/clients, which installs the clients.
EXAMPLES and NORTHWIND_DATA say where the built examples and Northwind's data are.

To add a client, pin it in requirements.txt or package.json and write test_CLIENT.py or test_CLIENT.js. The script finds
the servers' origins in NORTHWIND_URL, SHOP_URL and TRIPPIN_URL, and exits with 0 if all is well. Its tests share the
servers, so they remove the entities that they add. GUARDED_URL is Northwind with sign-in and rules.
"""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
EXAMPLES = Path(os.environ.get("EXAMPLES", CHECKOUT / "target/debug/examples"))
DATA = Path(os.environ.get("NORTHWIND_DATA", CHECKOUT.parent / "shared/reference/northwind"))
INTERPRETERS = {".py": [sys.executable], ".js": ["node", "--test-reporter=spec"]}
# Each command lacks only its address.
SERVERS = {
    "NORTHWIND_URL": ["northwind", "--data", DATA, "--listen"],
    "GUARDED_URL": ["northwind", "--data", DATA, "--auth", "--listen"],
    "SHOP_URL": ["shop"],
    "TRIPPIN_URL": ["trippin", "--listen"],
}
START_SECONDS = 60
SCRIPT_SECONDS = 300


def main():
    scripts = {path.stem.removeprefix("test_"): path for path in sorted(HERE.glob("test_*"))}
    names = sys.argv[1:] or list(scripts)
    if unknown := [name for name in names if name not in scripts]:
        sys.exit(f"there is no script for {', '.join(unknown)}; the clients are {', '.join(scripts)}")
    if missing := [name for name, *_ in SERVERS.values() if not (EXAMPLES / name).is_file()]:
        sys.exit(f"{EXAMPLES / missing[0]} is missing; run `cargo build --examples`, or set EXAMPLES")

    failed = [name for name in names if not passes(scripts[name])]
    for name in failed:
        print(f"FAIL {name}")
    print(f"clients: {len(names) - len(failed)} passed, {len(failed)} failed")
    return 1 if failed or not names else 0


def passes(script):
    print(f"\n-- {script.name}", flush=True)
    with ExitStack() as servers:
        command = [*INTERPRETERS[script.suffix], script]
        environment = os.environ | {name: servers.enter_context(serving(*own)) for name, own in SERVERS.items()}
        try:
            return subprocess.run(command, env=environment, timeout=SCRIPT_SECONDS, check=False).returncode == 0
        except subprocess.TimeoutExpired:
            print(f"{script.name} did not finish in {SCRIPT_SECONDS} s")
            return False


@contextmanager
def serving(example, *arguments):
    """Serves fresh data on a free loopback port, and yields the origin."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        host, port = probe.getsockname()
    command = [EXAMPLES / example, *arguments, f"{host}:{port}"]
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
