#!/usr/bin/env python3
"""Measures the track record: the known bugs that entries.toml lists.

For each entry it finds the bug five times from different seeds, runs the
control for three times the median, and shrinks the first failure. Progress is
saved after every run, so the same command carries on after an interruption.
It needs Python 3.11, Go, and Debian's packages of the servers.
"""
import argparse
import json
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Callable

HERE = Path(__file__).resolve().parent
TRIES = 5
SEEDS_PER_TRY = 1000
CONTROL_FACTOR = 3
GIVE_UP_SECONDS = 600
SERVERS = {"etcd": "etcd", "nats": "nats-server"}


class Problem(Exception):
    """An entry cannot be measured."""


@dataclass
class Run:
    seed: int
    seconds: float
    verdict: str
    property: str = ""
    folder: str = ""


@dataclass
class Progress:
    tries: list[list[Run]] = field(default_factory=list)
    control: list[Run] = field(default_factory=list)
    shrunk: dict[str, Any] | None = None


def total(runs: list[Run]) -> float:
    return sum(run.seconds for run in runs)


def output(command: list[str], folder: Path, path: str | None = None) -> str:
    """Returns what a command printed. The exit codes 1 and 2 are verdicts."""
    environment = dict(os.environ, PATH=path or os.environ["PATH"])
    done = subprocess.run(
        command, cwd=folder, env=environment, text=True, capture_output=True
    )
    if done.returncode != 0 and not done.stdout.startswith("{"):
        raise Problem(f"`{shlex.join(command)}` failed:\n{done.stderr}")
    return done.stdout


def build(release: str, out: Path) -> Path:
    """Returns a folder that holds the release's server, by its usual name."""
    server = out / "releases" / release / SERVERS[release.split("-")[0]]
    if not server.exists():
        print("building", release, file=sys.stderr)
        command = ["go", "build", "-o", str(server), "tool"]
        output(command, HERE / "releases" / release)
    return server.parent


class Side:
    """The broken system of an entry, or its control."""

    def __init__(self, entry: "Entry", name: str) -> None:
        shared, own = entry.settings, entry.settings.get(name, {})
        self.faultline, self.folder = entry.faultline, entry.folder / name
        self.flags = shlex.split(
            shared.get("flags", "") + " " + own.get("flags", "")
        )
        self.release: str = own.get("release", shared.get("release", ""))
        self.path = os.environ["PATH"]
        self.folder.mkdir(parents=True, exist_ok=True)
        self.write_test(
            shared, shared.get("changes", []) + own.get("changes", [])
        )

    def write_test(
        self, settings: dict[str, Any], changes: list[list[str]]
    ) -> None:
        test = self.folder / "test.yaml"
        if "recipe" in settings:
            for file in self.folder.glob("*.*"):  # init overwrites nothing
                file.unlink()
            init = ["init", "--from", settings["recipe"], test.name]
            output([self.faultline, *init], self.folder)
        else:
            shutil.copy(HERE / settings["test"], test)
        text = re.sub(r"(?m)\A(#.*\n)+", "", test.read_text())
        for old, new in changes:
            if text.count(old) != 1:
                raise Problem(f"{test} should hold {old!r} exactly once")
            text = text.replace(old, new)
        test.write_text(text)

    def ask(self, out: Path, *arguments: str) -> Any:
        shutil.rmtree(out, ignore_errors=True)
        command = [self.faultline, *arguments, "--json", "--out", str(out)]
        return json.loads(output(command, self.folder, self.path))

    def run(self, seed: int) -> Run:
        """Runs a campaign of one seed, so that the seed varies the load."""
        began, out = time.monotonic(), self.folder / "seeds" / str(seed)
        seeds = ["--seeds", f"{seed}..{seed}", "--shrink=false"]
        summary = self.ask(out, "campaign", "test.yaml", *self.flags, *seeds)
        if summary["errors"]:
            raise Problem(f"a run ended in an error; see {out}")
        run = Run(seed, time.monotonic() - began, summary["verdict"])
        for failure in summary.get("failures") or []:
            run.property = failure["property"]
            run.folder = str(self.folder / failure["dir"])
        return run


class Entry:
    def __init__(
        self, name: str, settings: dict[str, Any], faultline: str, out: Path
    ) -> None:
        self.name, self.settings = name, settings
        self.faultline, self.folder = faultline, out / name
        self.broken, self.control = Side(self, "broken"), Side(self, "control")
        self.file, self.progress = self.folder / "progress.json", Progress()
        if self.file.exists():
            saved = json.loads(self.file.read_text())
            self.progress = Progress(
                [[Run(**run) for run in runs] for runs in saved["tries"]],
                [Run(**run) for run in saved["control"]],
                saved["shrunk"],
            )

    def shows_bug(self, run: Run) -> bool:
        return bool(re.fullmatch(self.settings["shows"], run.property))

    def is_over(self, runs: list[Run]) -> bool:
        return any(map(self.shows_bug, runs)) or total(runs) >= GIVE_UP_SECONDS

    def finds(self) -> list[list[Run]]:
        tries = self.progress.tries
        return [runs for runs in tries if any(map(self.shows_bug, runs))]

    def median(self) -> float:
        return statistics.median(map(total, self.progress.tries))

    def search(self) -> bool:
        """Like the next two, it takes one step and says if there was one."""
        tries = self.progress.tries
        if not tries or self.is_over(tries[-1]):
            if len(tries) == TRIES:
                return False
            tries.append([])
        seed = (len(tries) - 1) * SEEDS_PER_TRY + len(tries[-1]) + 1
        tries[-1].append(self.note("broken", self.broken.run(seed)))
        return True

    def check_control(self) -> bool:
        done = self.progress.control
        if not self.finds() or total(done) >= CONTROL_FACTOR * self.median():
            return False
        # The seeds that showed the bug come first.
        seeds = [runs[-1].seed for runs in self.finds()]
        seeds.append(TRIES * SEEDS_PER_TRY + len(done))
        seed = seeds[min(len(done), len(seeds) - 1)]
        done.append(self.note("control", self.control.run(seed)))
        return True

    def shrink(self, budget: str) -> bool:
        if not self.finds() or self.progress.shrunk is not None:
            return False
        arguments = ["shrink", self.finds()[0][-1].folder, "--budget", budget]
        result = self.broken.ask(self.folder / "shrunk", *arguments)
        self.progress.shrunk = result.get("shrunk", {})
        print(f"{self.name}: shrunk", file=sys.stderr)
        return True

    def note(self, side: str, run: Run) -> Run:
        words = f"{run.verdict} {run.property}".strip()
        place = f"{self.name}, {side}, seed {run.seed}"
        print(f"{place}: {words} in {run.seconds:.0f} s", file=sys.stderr)
        return run

    def measure(self, steps: list[str], budget: str, deadline: float) -> bool:
        """Returns whether all is as the record claims, as far as it got."""
        known: dict[str, Callable[[], bool]] = {
            "find": self.search,
            "control": self.check_control,
            "shrink": lambda: self.shrink(budget),
        }
        try:
            for step in steps:
                while time.monotonic() < deadline and known[step]():
                    self.file.write_text(json.dumps(asdict(self.progress)))
        except Problem as problem:
            print(f"{self.name}: {problem}", file=sys.stderr)
            return False
        ended = [runs for runs in self.progress.tries if self.is_over(runs)]
        verdicts = {run.verdict for run in self.progress.control}
        return len(ended) == len(self.finds()) and verdicts <= {"valid"}

    def row(self) -> str:
        tries, control = self.progress.tries, self.progress.control
        found = shrunk = checked = ""
        if any(tries):
            times = sorted(map(total, tries))
            found = f"{self.median():.0f} s"
            found += f" ({times[0]:.0f} to {times[-1]:.0f})"
        if size := self.progress.shrunk:
            before, after = size["before"], size["after"]
            shrunk = ", ".join(
                f"{before[unit]:,} → {after[unit]:,} {unit}"
                for unit in ("ops", "faults")
            )
            shrunk += f"; fails {size['reproduced']} of {size['replays']}"
        if control:
            valid = sum(run.verdict == "valid" for run in control)
            checked = f"{valid} of {len(control)} in {total(control):.0f} s"
        count = f"{len(self.finds())} of {len(tries)}"
        count += f", in {sum(map(len, tries))} runs"
        kind = self.settings["kind"]
        cells = [self.name, kind, count, found, shrunk, checked]
        return "| " + " | ".join(cells) + " |"


def parse_options(names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("entries", nargs="*", help="by default all of: " + ", ".join(names))
    add("--faultline", default="faultline", help="the binary")
    add("--out", type=Path, default=Path("runs/track-record"))
    add("--jobs", type=int, default=1, help="entries to measure at once")
    add("--steps", default="find,control,shrink", help="or some, or none")
    add("--shrink-budget", default="10m", metavar="DURATION")
    add("--seconds", type=float, default=1e9, help="start no run after this")
    options = parser.parse_args()
    options.steps = [s for s in options.steps.split(",") if s != "none"]
    for step in set(options.steps) - {"find", "control", "shrink"}:
        parser.error(f"there is no step {step}")
    for name in set(options.entries) - set(names):
        parser.error(f"there is no entry {name}")
    if not (binary := shutil.which(options.faultline)):
        parser.error("faultline is not on PATH; install it or use --faultline")
    options.faultline = os.path.realpath(binary)
    return options


def main() -> int:
    record = tomllib.loads((HERE / "entries.toml").read_text())
    options = parse_options(list(record))
    out, deadline = options.out.resolve(), time.monotonic() + options.seconds
    entries = [
        Entry(name, record[name], options.faultline, out)
        for name in options.entries or record
    ]
    for side in [s for e in entries for s in (e.broken, e.control)]:
        if side.release and options.steps:
            side.path = f"{build(side.release, out)}:{side.path}"

    def measure(entry: Entry) -> bool:
        return entry.measure(options.steps, options.shrink_budget, deadline)

    with ThreadPoolExecutor(options.jobs) as pool:
        as_claimed = all(list(pool.map(measure, entries)))
    print("| entry | kind | found | median time | shrunk | control valid |")
    print("|---|---|---|---|---|---|")
    print("\n".join(entry.row() for entry in entries))
    return 0 if as_claimed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Problem, OSError) as problem:
        sys.exit(str(problem))
