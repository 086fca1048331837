#!/usr/bin/env python3
"""Measure `ilocc equiv` and `--validate` on some cases: equiv.py SECTION PATH... [-- FLAG...]

passes   validates each program, and gives the share of each pass's runs that is proved
forms    compares each program with its optimized ILOC
labs     compares each block with its optimized, allocated and scheduled forms
mutants  changes one operation so that a case's own input shows it, and compares the two

The flags go to the compiler. The status is 1 if any verdict is wrong.
"""

import argparse
import os
import random
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import cases

T = TypeVar("T")
R = TypeVar("R")
ROOT = Path(__file__).resolve().parent.parent
ILOCC = os.environ.get("ILOCC", str(ROOT / "target/release/ilocc"))
VERDICTS = ["proved", "bounded", "unknown"]
# How to compile a block, and what to tell `equiv` of it.
LAB_FORMS = [
    ("-O3", ""),
    ("-O0 --registers 3", "--spill-base 32768"),
    ("-O3 --registers 5", "--spill-base 32768"),
    ("-O0 --machine comp412-lab3", "--machine comp412-lab3 -s 1"),
    (
        "-O3 --machine comp412-lab3 --registers 8",
        "--machine comp412-lab3 -s 1 --spill-base 32768",
    ),
]
# Each may stand for any other of its group.
LIKE_OPERATIONS = [
    "add sub mult and or xor lshift rshift div mod",
    "addI subI multI andI orI lshiftI rshiftI divI",
    "cmp_LT cmp_LE cmp_EQ cmp_NE cmp_GE cmp_GT",
    "testlt testle testeq testne testge testgt",
    "fadd fsub fmult fdiv",
    "load cload",
    "store cstore",
]


def ilocc(*args: str | Path, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    return subprocess.run([ILOCC, *args], input=stdin, capture_output=True, check=False)


def in_parallel(work: Callable[[T], R], items: list[T]) -> Iterator[tuple[T, R]]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield from zip(items, pool.map(work, items), strict=True)


def has_loop(program: Path) -> bool:
    return b"\nloop " in ilocc("analyze", "loops", program).stdout


def passes(programs: list[Path], flags: list[str]) -> bool:
    def validate(program: Path) -> subprocess.CompletedProcess[bytes]:
        return ilocc(program, "--validate", *flags, "-o", os.devnull)

    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    is_clean = True
    for program, done in in_parallel(validate, programs):
        said = done.stderr.decode()
        rows = re.findall(r"(?m)^(\S.*?) +(\d+) +(\d+) +(\d+)$", said)
        print(f"{program.stem:<40}", *(rows[-1][1:] if rows else [said]), flush=True)
        is_clean &= done.returncode == 0
        for name, *counts in rows:
            tallies[name].update(dict(zip(VERDICTS, map(int, counts), strict=True)))
    print(f"\n| pass | {' | '.join(VERDICTS)} | share proved |\n|---|---|---|---|---|")
    for name, tally in sorted(tallies.items(), key=lambda row: (row[0] == "total", row[0])):
        share = tally["proved"] / max(1, tally.total())
        print(f"| {name} | {' | '.join(str(tally[it]) for it in VERDICTS)} | {share:.0%} |")
    return is_clean


def verdict(original: Path, text: bytes, flags: list[str]) -> str:
    with tempfile.NamedTemporaryFile(suffix=".iloc") as other:
        other.write(text)
        other.flush()
        done = ilocc("equiv", original, other.name, *flags)
    return (done.stdout + done.stderr).decode(errors="replace").splitlines()[0]


def tally_verdicts(results: Iterator[tuple[str, str]]) -> Counter[str]:
    tally: Counter[str] = Counter()
    for name, said in results:
        tally[said.split()[0]] += 1
        print(f"{name:<60} {said[:90]}", flush=True)
    print(", ".join(f"{count} {word}" for word, count in tally.most_common()))
    return tally


def compare_forms(jobs: list[tuple[Path, str, str]]) -> Counter[str]:
    def compare(job: tuple[Path, str, str]) -> str:
        program, compiling, judging = job
        emitted = ilocc(program, "--emit", "iloc", *compiling.split())
        if emitted.returncode != 0:
            return "refused" if ilocc("check", program).returncode != 0 else "failed to compile"
        return verdict(program, emitted.stdout, judging.split())

    results = in_parallel(compare, jobs)
    return tally_verdicts((f"{job[0].stem} {job[1]}", said) for job, said in results)


def forms(programs: list[Path], flags: list[str]) -> bool:
    jobs = [(program, " ".join(flags), "--timeout 5") for program in programs]
    return set(compare_forms(jobs)) <= {*VERDICTS, "refused"}


def labs(programs: list[Path]) -> bool:
    jobs = [(program, *form) for program in programs for form in LAB_FORMS]
    return set(compare_forms(jobs)) == {"proved"}


def edits(line: str) -> list[str]:
    """The line with another operation, or with a constant that is a little off."""
    code = re.split(r"//|#", line)[0]
    found = [
        re.sub(rf"\b{old}\b", new, code, count=1)
        for group in map(str.split, LIKE_OPERATIONS)
        for old in group
        for new in group
        if new != old and re.search(rf"(^|[\s:]){old}\s", code)
    ]
    if not code.lstrip().startswith("."):
        for number in re.finditer(r"(?<![\w.%-])-?\d+\b", code):
            before, after = code[: number.start()], code[number.end() :]
            found += [f"{before}{int(number[0]) + step}{after}" for step in (1, -1, 4)]
    return found


def mutant(own: list[cases.Case], seed: int) -> bytes | None:
    """One whose run ends, and prints something else, on one of the program's own inputs."""
    lines = own[0].program.read_text().splitlines()
    choices = [(at, edit) for at, line in enumerate(lines) for edit in edits(line)]
    random.Random(f"{seed} {own[0].name}").shuffle(choices)
    with tempfile.NamedTemporaryFile(suffix=".iloc") as file:
        for at, edit in choices[:60]:
            text = "\n".join([*lines[:at], edit, *lines[at + 1 :], ""]).encode()
            Path(file.name).write_bytes(text)
            if ilocc("check", file.name).returncode != 0:
                continue
            for case in own:
                command = ["timeout", "2", ILOCC, "sim", file.name, *case.args]
                ran = subprocess.run(command, input=case.stdin, capture_output=True, check=False)
                is_excused = case.fault is not None and ran.stdout.startswith(case.stdout)
                if ran.returncode in (0, 1) and ran.stdout != case.stdout and not is_excused:
                    return text
    return None


def mutants(found: list[cases.Case], seed: int) -> bool:
    def compare(program: Path) -> str:
        text = mutant([case for case in found if case.program == program], seed)
        return "unchanged" if text is None else verdict(program, text, ["--timeout", "5"])

    results = in_parallel(compare, sorted({case.program for case in found}))
    return "proved" not in tally_verdicts((program.stem, said) for program, said in results)


def main() -> bool:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", choices=["passes", "forms", "labs", "mutants"])
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--loops", action="store_true", help="only the programs that have loops")
    parser.add_argument("--seed", type=int, default=1, help="for the mutants")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args, flags = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]
    programs = [
        program
        for path in args.paths
        for program in (sorted(path.glob("*.iloc")) if path.is_dir() else [path])
        if not args.loops or has_loop(program)
    ]
    match args.section:
        case "passes":
            return passes(programs, flags)
        case "forms":
            return forms(programs, flags)
        case "labs":
            return labs(programs)
        case _:
            return mutants(cases.find(programs), args.seed)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
