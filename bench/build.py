#!/usr/bin/env python3
"""Measures debug builds against those without the framework, and prints a table."""

import argparse
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from harness import PROJECT, in_turn

OURS = f'odata-runtime = {{ path = "{PROJECT}/odata-runtime" }}'
ACTIX = 'actix-web = "4"'
SERDE = 'serde = { version = "1", features = ["derive"] }'
BARE = """
#[actix_web::main]
async fn main() -> std::io::Result<()> {
    let app = || actix_web::App::new().route("/", actix_web::web::get().to(async || "Hello"));
    actix_web::HttpServer::new(app).bind("127.0.0.1:8080")?.run().await
}
"""
SERVE = """
#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    Ok(service!("Large").build().await?.serve("127.0.0.1:8080").await?)
}
"""
FIELDS = "id: i32, name: String, note: Option<String>, count: i64, weight: f64, active: bool, tags: Vec<String>, rank: i16"


def model(edit: int, ours: bool) -> str:
    """200 types. An edit renames a field of the first."""
    derive = "#[derive(Clone, EntityType)] #[entity_set]" if ours else "#[derive(Clone, serde::Serialize, serde::Deserialize)]"
    key = "#[odata(key)]" if ours else ""
    types = [f"{derive} pub struct Thing{n} {{ {key} {FIELDS}, extra{0 if n else edit}: i32 }}" for n in range(200)]
    if ours:
        return "\n".join(["use odata_runtime::prelude::*;", *types, SERVE])
    # Without a use, serde's generic code would not be compiled.
    uses = "".join(f"echo::<Thing{n}>, " for n in range(200))
    echo = """fn echo<T: serde::Serialize + serde::de::DeserializeOwned>(text: &str) -> Option<String> {
        serde_json::to_string(&serde_json::from_str::<T>(text).ok()?).ok()
    }"""
    table = f"static ALL: &[fn(&str) -> Option<String>] = &[{uses}];"
    return "\n".join([*types, echo, table, BARE.replace("    let app", "    std::hint::black_box(ALL);\n    let app")])


def seconds(crate: Path, dependencies: list[str], source: str) -> float:
    (crate / "src").mkdir(parents=True, exist_ok=True)
    (crate / "Cargo.toml").write_text("\n".join(['[package]\nname = "timed"\nedition = "2024"\n[dependencies]', *dependencies]))
    (crate / "src/main.rs").write_text(source)
    if not (crate / "Cargo.lock").exists():
        shutil.copy(PROJECT / "Cargo.lock", crate)
    subprocess.run(["cargo", "fetch", "--quiet"], cwd=crate, check=True)
    start = time.monotonic()
    subprocess.run(["cargo", "build", "--quiet", "--target-dir", "target"], cwd=crate, check=True)
    return time.monotonic() - start


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Build | Seconds | Without the framework | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        ours, plain = Path(folder, "ours"), Path(folder, "plain")
        cold = seconds(ours, [OURS], (PROJECT / "examples/quickstart.rs").read_text()), seconds(plain, [ACTIX], BARE)
        print(f"| Cold | {cold[0]:.0f} | {cold[1]:.0f} | {cold[0] / cold[1]:.2f} |", flush=True)
        edits = iter(range(1, 100))

        def rebuild(is_ours: bool) -> float:
            dependencies = [OURS] if is_ours else [ACTIX, SERDE, 'serde_json = "1"']
            return seconds(ours if is_ours else plain, dependencies, model(next(edits), is_ours))

        rebuild(True), rebuild(False)
        own, other, ratio = in_turn(partial(rebuild, True), partial(rebuild, False), 3)
        print(f"| 200 types, after an edit | {own:.1f} | {other:.1f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
