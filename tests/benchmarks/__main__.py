"""`python -m tests.benchmarks [topic ...]` prints the figures; with no topic it writes the page."""

import importlib
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs" / "figures.md"
TOPICS = {
    "surfaces": "Surfaces",
    "pde": "Finite differences",
    "heston": "Heston",
    "slv": "Stochastic local volatility",
    "montecarlo": "Monte Carlo",
    "risk": "Risk",
    "tables": "Cells and the cache",
    "batch": "Commands",
    "start": "Starting up",
}


def measure(topic):
    """In a process of its own, so that no topic's memory or cache helps or hinders another."""
    command = [sys.executable, "-m", "tests.benchmarks", "--child", topic]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def introduction():
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "QuantLib"))
    return (
        "# Measured figures\n\n"
        "`python -m tests.benchmarks` measures everything here and writes this page. Give it a\n"
        "topic, such as `pde`, to print that part alone. Rows on real quotes need `../shared`.\n\n"
        "Settings are the defaults. A time is the best of several runs, from cells in to cells\n"
        "out, with the calibration cache cleared, and QuantLib runs in the same process. volsheet\n"
        "may use every core; QuantLib uses one. On a shared machine, times and ratios move by a\n"
        "quarter or more from run to run. 1 bp is 0.0001 of implied vol.\n\n"
        f"Machine: {processor()}, {os.cpu_count()} cores, {platform.system()}, Python"
        f" {platform.python_version()}, {packages}.\n"
    )


def section(topic):
    lines = [f"\n## {TOPICS[topic]}\n", "| What | Target | Measured |", "| --- | --- | --- |"]
    for what, target, measured, met in measure(topic):
        cells = what, target, measured if met else f"**Missed:** {measured}"
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    print(text := "\n".join(lines) + "\n", flush=True)
    return text


def main(arguments):
    if arguments[:1] == ["--child"]:
        figures = importlib.import_module(f"tests.benchmarks.bench_{arguments[1]}").figures()
        print(json.dumps([(*figure[:3], bool(figure.met)) for figure in figures]))
        return
    if unknown := set(arguments) - set(TOPICS):
        sys.exit(f"unknown topic {unknown.pop()}; the topics are {', '.join(TOPICS)}")
    sections = [section(topic) for topic in arguments or TOPICS]
    if not arguments:
        draft = PAGE.with_suffix(".tmp")
        draft.write_text(introduction() + "".join(sections), encoding="utf-8")
        draft.replace(PAGE)


if __name__ == "__main__":
    main(sys.argv[1:])
