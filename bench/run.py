#!/usr/bin/env python3
"""Reproduce the figures in docs/performance.md: run.py [SECTION...]

The peers are GCC and Clang at -O2 and -O3, on the C that `ilocc -O0 --emit c` writes.
Every run's output is checked. Means are geometric.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).resolve().parent.parent
KERNELS = sorted((ROOT / "bench/kernels").glob("*.iloc"))
ILOCC = os.environ.get("ILOCC", str(ROOT / "target/release/ilocc"))
CLANG = os.environ.get("CLANG", "clang-22")
PEERS = {
    "riscv64": {
        "gcc": "riscv64-linux-gnu-gcc -march=rv64gc",
        "clang": f"{CLANG} --target=riscv64-linux-gnu -march=rv64gc",
    },
    "x86_64": {"gcc": "gcc -march=x86-64-v2", "clang": f"{CLANG} -march=x86-64-v2"},
}
# ILOCC_TRUSTING spares the peers the checks for faults that ilocc's own code makes.
C_FLAGS = "-w -static -fno-pie -ffp-contract=off -ffinite-loops -DILOCC_TRUSTING"
RUNS = 5
SCRATCH = tempfile.TemporaryDirectory()

Command = Sequence[str | Path]


def call(command: Command, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run(command, input=stdin, capture_output=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))}: {done.stderr.decode()}")
    return done


def scratch(*words: object) -> Path:
    return Path(SCRATCH.name) / "".join(filter(str.isalnum, str(words)))[-200:]


@cache
def ours(source: Path, flags: str) -> Path:
    output = scratch(source.stem, flags)
    call([ILOCC, source, *flags.split(), "-o", output])
    return output


def peer_command(kernel: Path, compiler: str) -> Command:
    source = ours(kernel, "-O0 --emit c")
    return [*f"{compiler} {C_FLAGS} -xc".split(), source, "-o", scratch(kernel.stem, compiler)]


@cache
def contenders(kernel: Path, target: str) -> dict[str, Path]:
    built = {}
    for level in ("-O2", "-O3"):
        built[f"ilocc {level}"] = ours(kernel, f"{level} --target {target}")
        for name, compiler in PEERS[target].items():
            command = peer_command(kernel, f"{compiler} {level}")
            call(command)
            built[f"{name} {level}"] = Path(command[-1])
    return dict(sorted(built.items()))


def run(kernel: Path, *command: str | Path) -> str:
    """Runs on the kernel's large input, and gives the standard error."""
    done = call(command, kernel.with_suffix(".in").read_bytes())
    if done.stdout != kernel.with_suffix(".out").read_bytes():
        sys.exit(f"{kernel.stem}: wrong output from {command}")
    return done.stderr.decode()


@cache
def plugin() -> Path:
    """The plugin that `ilocc perf` builds to count instructions."""
    folder = scratch("cache")
    call(["env", f"XDG_CACHE_HOME={folder}", ILOCC, "perf", ROOT / "examples/collatz.iloc"])
    return next(folder.glob("ilocc/*.so"))


def instructions(kernel: Path, executable: Path) -> float:
    return int(run(kernel, "qemu-riscv64", "-plugin", plugin(), executable).split()[-1]) / 1e6


def milliseconds(jobs: Mapping[str, Callable[[], object]], runs: int = RUNS) -> dict[str, float]:
    """The least wall time of each job, from interleaved runs."""
    least = dict.fromkeys(jobs, math.inf)
    for _ in range(runs):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            least[name] = min(least[name], 1e3 * (time.perf_counter() - start))
    return least


def show(
    unit: str,
    row_of: Callable[[Path], dict[str, float]],
    *ratios: tuple[str, str],
    programs: Sequence[Path] = KERNELS,
) -> None:
    """Prints a row for each program, then the mean of each ratio between two columns."""
    table = {program.stem: row_of(program) for program in programs}
    print(f"\n{unit:16}" + "".join(f"{column:>12}" for column in table[programs[0].stem]))
    for name, row in table.items():
        print(f"{name:16}" + "".join(f"{cost:12.1f}" for cost in row.values()))
    for above, below in ratios:
        each = {name: row[above] / row[below] for name, row in table.items()}
        worst = max(each, key=each.__getitem__)
        mean = geometric_mean(each.values())
        print(f"{above} over {below}: {mean:.3f}; the highest is {worst}, {each[worst]:.2f}")


def race(unit: str, costs: Callable[[Path], dict[str, float]]) -> None:
    def row(kernel: Path) -> dict[str, float]:
        found = costs(kernel)
        return found | {"best peer": min(v for k, v in found.items() if "ilocc" not in k)}

    levels = ("ilocc -O3", "ilocc -O2")
    show(unit, row, *((level, peer) for level in levels for peer in ("best peer", "gcc -O2")))


def riscv64() -> None:
    def costs(kernel: Path) -> dict[str, float]:
        return {k: instructions(kernel, v) for k, v in contenders(kernel, "riscv64").items()}

    race("M instructions", costs)


@cache
def real_programs() -> list[Path]:
    call([ROOT / "ci/need", "clang-22:clang-22", "opt-22:llvm-22"])
    call([ROOT / "ci/need", "/usr/include/wasm32-wasi:wasi-libc"])
    return sorted(Path(call([ROOT / "bench/real.py"]).stdout.decode().strip()).glob("*.iloc"))


def backends() -> None:
    def flags(backend: str) -> str:
        return f"-O3 --target riscv64 --backend {backend}"

    def executed(source: Path) -> dict[str, float]:
        return {name: instructions(source, ours(source, flags(name))) for name in pair}

    def compiling(source: Path) -> dict[str, float]:
        command: Command = [ILOCC, source, "-o", scratch("timed")]
        return milliseconds({k: partial(call, [*command, *flags(k).split()]) for k in pair}, 2)

    pair = ("own", "cranelift")
    show("M instructions", executed, pair)
    show("M instructions", executed, pair, programs=real_programs())
    show("compile ms", compiling, pair, programs=real_programs())


def x86_64() -> None:
    def costs(kernel: Path) -> dict[str, float]:
        built = contenders(kernel, "x86_64")
        return milliseconds({name: partial(run, kernel, path) for name, path in built.items()})

    race("x86-64 ms", costs)


def qemu() -> None:
    def row(kernel: Path) -> dict[str, float]:
        built = contenders(kernel, "riscv64")
        return milliseconds({k: partial(run, kernel, "qemu-riscv64", built[k]) for k in pair}, 3)

    pair = ("ilocc -O3", "gcc -O2")
    show("QEMU ms", row, pair)


def profiles() -> None:
    def row(kernel: Path) -> dict[str, float]:
        profile = scratch(kernel.stem, "counts")
        call(
            [ILOCC, "sim", kernel, "-d", kernel.with_suffix(".small.in"), "--profile-out", profile]
        )
        flags = {"without": "", "with": f"--profile {profile}"}
        built = {k: ours(kernel, f"-O3 --target riscv64 {v}".strip()) for k, v in flags.items()}
        return {name: instructions(kernel, path) for name, path in built.items()}

    show("M instructions", row, ("with", "without"))


def size() -> None:
    def row(target: str, kernel: Path) -> dict[str, float]:
        small = kernel.with_suffix(".small.in")
        report = call([ILOCC, "perf", kernel, "-d", small, "--target", target, "--json"]).stdout
        return {level["level"]: level["code_bytes"] for level in json.loads(report)["levels"]}

    for target in PEERS:
        show(f"{target} bytes", partial(row, target), ("-O3", "-O1"), ("-Os", "-O1"))


def compile_time() -> None:
    def row(kernel: Path) -> dict[str, float]:
        theirs = peer_command(kernel, "gcc -O2")
        own: Command = [ILOCC, kernel, "-o", scratch("timed")]
        return milliseconds({"gcc -O2": partial(call, theirs), "ilocc -O2": partial(call, own)})

    show("compile ms", row, ("ilocc -O2", "gcc -O2"))


def real_compile_time() -> None:
    def row(source: Path) -> dict[str, float]:
        theirs = peer_command(source, f"{PEERS['riscv64']['gcc']} -O2")
        own: Command = [ILOCC, source, "--target", "riscv64", "-o", scratch("timed")]
        spent = milliseconds({"ilocc -O2": partial(call, own)}, 3)
        return spent | milliseconds({"gcc -O2": partial(call, theirs)}, 1)

    show("compile ms", row, ("ilocc -O2", "gcc -O2"), programs=real_programs())


def interpreter() -> None:
    def row(kernel: Path) -> dict[str, float]:
        operations = int(run(kernel, ILOCC, "sim", kernel, "--stats").split()[1])
        spent = milliseconds({"": partial(run, kernel, ILOCC, "sim", kernel)}, 1)[""]
        return {"M ops": operations / 1e6, "seconds": spent / 1e3}

    show("interpreter", row, ("M ops", "seconds"))


def prefetch() -> None:
    source, memory = ROOT / "bench/strided.iloc", 1_000_000_000
    passes = "--passes=sccp,peephole,dvn,dead,clean"
    flags = {"without": passes, "with": f"{passes},prefetch"}
    built = {k: ours(source, f"--memory {memory} {v}") for k, v in flags.items()}
    stdin = f"{memory - 320} 20".encode()
    spent = milliseconds({name: partial(call, [path], stdin) for name, path in built.items()})
    print(f"\nprefetch: {spent['with']:.0f} ms with it, {spent['without']:.0f} ms without")


def scale() -> None:
    print()
    for shape in ("block", "loops", "procedures"):
        for operations in (128_000, 1_280_000):
            source = scratch(shape)
            writer: Command = [sys.executable, ROOT / "bench/shapes.py", shape, str(operations)]
            source.write_bytes(call(writer).stdout)
            flags = ["--target", "riscv64", "-o", str(scratch("timed"))]
            command: Command = ["time", "-f", "%e %M", ILOCC, source, *flags]
            seconds, kib = min([*map(float, call(command).stderr.split())] for _ in range(2))
            print(f"{operations:9} operations as {shape:11}{seconds:6.2f} s{kib / 1024:6.0f} MiB")


def main() -> None:
    every = [riscv64, backends, x86_64, qemu, profiles, size, compile_time, real_compile_time]
    every += [interpreter, prefetch, scale]
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(sections))
    names = parser.parse_args().names or sections
    if unknown := set(names) - set(sections):
        parser.error(f"there is no section {min(unknown)}")
    needs = "qemu-riscv64:qemu-user riscv64-linux-gnu-gcc:gcc-riscv64-linux-gnu /usr/bin/time:time"
    needs += f" /usr/riscv64-linux-gnu/lib/libc.a:libc6-dev-riscv64-cross {CLANG}:{CLANG}"
    call([ROOT / "ci/need", *needs.split()])
    if "ILOCC" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    for name in names:
        sections[name]()


if __name__ == "__main__":
    main()
