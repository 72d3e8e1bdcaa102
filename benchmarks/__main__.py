"""Print every speed ratio of docs/evidence.md. Run it on a machine that is otherwise idle."""

import subprocess
import sys

PARTS = (
    ["engine"],
    ["following"],
    ["scale"],
    ["start"],
    ["ingest"],
    ["whatif", "speed"],
    ["layouts"],
    ["training", "steps"],
    ["dashboard", "latency", "month"],
)

if __name__ == "__main__":
    for module, *arguments in PARTS:
        print(f"\n{module}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *arguments], check=True)
