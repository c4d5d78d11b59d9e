"""All state tract graphs in one command, with one job and with two.

Usage: python benchmarks/batch.py

Start-up is set aside by timing a second call in the same process, whose workers are then running.
"""

import contextlib
import io
import os
import sys
import time

from harness import SHARED, print_table, run_process


def seconds(arguments: list[str]) -> float:
    from graphseg.cli.main import run

    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        status = run(arguments)
    if status:
        sys.exit(status)
    return time.perf_counter() - start


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # As the program sets it.
    maps = sorted(map(str, (SHARED / "data/dual_graphs/tract").iterdir()))
    rows = []
    for jobs in (1, 2):
        arguments = ["bounds", *maps, "--jobs", str(jobs)]
        seconds(arguments)
        warm = min(seconds(arguments) for _ in range(3))
        whole = run_process([sys.executable, "-m", "graphseg", *arguments]).wall
        rows.append({"Maps": len(maps), "Jobs": jobs, "Whole process (s)": whole, "Work (s)": warm})
    print_table(rows)
    print(f"Two jobs work {rows[0]['Work (s)'] / rows[1]['Work (s)']:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
