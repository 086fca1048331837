#!/usr/bin/env python3
"""Reproduce the figures in docs/performance.md: run.py [SECTION...]

The peers are GCC and Clang at -O2 and -O3, on the C that `iloc2c.py` writes.
Every run's output is checked. Means are geometric.
"""

import argparse
import hashlib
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

import iloc2c

ROOT = Path(__file__).resolve().parent.parent
NESTS = sorted((ROOT / "bench/nests").glob("*.iloc"))
UNSEEN = sorted((ROOT / "bench/unseen").glob("*.iloc"))
KERNELS = sorted((ROOT / "bench/kernels").glob("*.iloc"))
SLOWDOWNS = sorted((ROOT / "bench/slowdowns").glob("*.iloc"))
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "ilocc-real/peers"
ILOCC = os.environ.get("ILOCC", str(ROOT / "target/release/ilocc"))
CLANG = os.environ.get("CLANG", "clang-22")
PEERS = {
    "riscv64": {"gcc": "riscv64-linux-gnu-gcc", "clang": f"{CLANG} --target=riscv64-linux-gnu"},
    "x86_64": {"gcc": "gcc", "clang": CLANG},
}
MARCH = {"riscv64": "rv64gc", "x86_64": "x86-64-v2"}
C_FLAGS = "-w -static -fno-pie -fwrapv -ffp-contract=off -ffinite-loops"
TUNING = "-mtune=sifive-u74"
# A program, its input, and the pass to try.
CACHE_RUNS = [
    ("gather_busy", "100000000 4000000 4", "prefetch-far"),
    ("gather_busy", "4000 4000 4000", "prefetch-far"),
    ("gather_short", "100000000 4000000 4", "prefetch"),
    ("gather_short", "4000 4000 4000", "prefetch"),
    ("column_walk", "9990", "prefetch"),
    ("transpose", "500 100", "tile"),
]
RUNS = 11
SCRATCH = tempfile.TemporaryDirectory()

Command = Sequence[str | Path]


def call(command: Command, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run(command, input=stdin, capture_output=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))}: {done.stderr.decode()}")
    return done


def scratch(*words: object) -> Path:
    return Path(SCRATCH.name) / hashlib.sha256(str(words).encode()).hexdigest()[:20]


@cache
def ours(source: Path, flags: str) -> Path:
    output = scratch(source.parent.name, source.stem, flags)
    call([ILOCC, source, *flags.split(), "-o", output])
    return output


@cache
def in_c(program: Path) -> Path:
    output = scratch(program.parent.name, program.stem, "c")
    output.write_text(iloc2c.translate(program.read_text("latin-1")))
    return output


def peer_command(program: Path, compiler: str) -> Command:
    """It lacks only the output's name."""
    return [*f"{compiler} {C_FLAGS} -xc".split(), in_c(program), "-o"]


def theirs(program: Path, compiler: str) -> Path:
    """What a peer makes of a program. That can take minutes, so it is kept."""
    version = call([compiler.split()[0], "--version"]).stdout
    recipe = version + f"{compiler} {C_FLAGS}".encode() + in_c(program).read_bytes()
    kept = CACHE / hashlib.sha256(recipe).hexdigest()[:20]
    if not kept.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = kept.with_suffix(".part")
        call([*peer_command(program, compiler), unfinished])
        unfinished.rename(kept)
    return kept


@cache
def contenders(program: Path, target: str, march: str = "") -> dict[str, Path]:
    built, march = {}, march or MARCH[target]
    for level in ("-O2", "-O3"):
        built[f"ilocc {level}"] = ours(program, f"{level} --march {march}")
        for name, compiler in PEERS[target].items():
            built[f"{name} {level}"] = theirs(program, f"{compiler} -march={march} {level}")
    return dict(sorted(built.items()))


def run(kernel: Path, *command: str | Path) -> str:
    """Runs on the kernel's large input, and gives the standard error."""
    done = call(command, kernel.with_suffix(".in").read_bytes())
    if done.stdout != kernel.with_suffix(".out").read_bytes():
        sys.exit(f"{kernel.stem}: wrong output from {command}")
    return done.stderr.decode()


@cache
def plugin() -> Path:
    """The plugin that `ilocc perf` builds to count the instructions of Cranelift's code."""
    folder = scratch("cache")
    perf = ["perf", "--hot", "--target=riscv64", "--backend=cranelift"]
    call(["env", f"XDG_CACHE_HOME={folder}", ILOCC, *perf, ROOT / "examples/collatz.iloc"])
    return next(folder.glob("ilocc/*.so"))


def instructions(kernel: Path, executable: Path) -> float:
    return int(run(kernel, "qemu-riscv64", "-plugin", plugin(), executable).split()[-1]) / 1e6


@cache
def cycle_model() -> Path:
    built = scratch("cycle model")
    call(["cc", "-O2", "-shared", "-fPIC", ROOT / "bench/cycle_model.c", "-o", built])
    return built


def cycles(kernel: Path, executable: Path, options: str = "") -> float:
    report = run(kernel, "qemu-riscv64", "-plugin", f"{cycle_model()}{options}", executable)
    return int(report.split("\ncycles:")[1].split()[0]) / 1e6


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


def race(unit: str, costs: Callable[[Path], dict[str, float]], programs: Sequence[Path]) -> None:
    def row(program: Path) -> dict[str, float]:
        found = costs(program)
        return found | {"best peer": min(v for k, v in found.items() if "ilocc" not in k)}

    levels = ("ilocc -O3", "ilocc -O2")
    ratios = [(level, peer) for level in levels for peer in ("best peer", "gcc -O2")]
    show(unit, row, *ratios, levels, programs=programs)


@cache
def real_programs(*flags: str) -> list[Path]:
    call([ROOT / "ci/need", "clang-22:clang-22", "opt-22:llvm-22"])
    call([ROOT / "ci/need", "/usr/include/wasm32-wasi:wasi-libc"])
    folder = call([ROOT / "bench/real.py", *flags]).stdout.decode().strip()
    return sorted(Path(folder).glob("*.iloc"))


def riscv64(programs: Sequence[Path] = KERNELS, march: str = "") -> None:
    def costs(program: Path) -> dict[str, float]:
        built = contenders(program, "riscv64", march)
        return {name: instructions(program, path) for name, path in built.items()}

    race("M instructions", costs, programs)


def riscv64_cycles(programs: Sequence[Path] = KERNELS, options: str = "") -> None:
    """Each peer is the better of its plain build and one that is tuned for the core."""

    def costs(program: Path) -> dict[str, float]:
        found = {}
        for name, path in contenders(program, "riscv64").items():
            builds, (maker, level) = [path], name.split()
            if compiler := PEERS["riscv64"].get(maker):
                builds.append(theirs(program, f"{compiler} -march=rv64gc {level} {TUNING}"))
            found[name] = min(cycles(program, build, options) for build in builds)
        return found

    race("M cycles", costs, programs)


def x86_64(programs: Sequence[Path] = KERNELS, march: str = "") -> None:
    def costs(program: Path) -> dict[str, float]:
        built = contenders(program, "x86_64", march)
        return milliseconds({name: partial(run, program, path) for name, path in built.items()})

    race("x86-64 ms", costs, programs)


def nests_riscv64() -> None:
    riscv64(NESTS)


def nests_x86_64() -> None:
    x86_64(NESTS)


def unseen_riscv64() -> None:
    riscv64(UNSEEN)


def unseen_x86_64() -> None:
    x86_64(UNSEEN)


def real_zba_zbb() -> None:
    riscv64(real_programs(), "rv64gc_zba_zbb")


def x86_64_v3() -> None:
    x86_64(KERNELS, "x86-64-v3")


def real_cycles() -> None:
    riscv64_cycles(real_programs())


def real_late_alu() -> None:
    riscv64_cycles(real_programs(), ",alu=late")


def real_riscv64() -> None:
    riscv64(real_programs())


def real_frames() -> None:
    riscv64(real_programs("--locals", "frame"))


def real_x86_64() -> None:
    x86_64(real_programs())


def real_size() -> None:
    def kibibytes(built: Path) -> float:
        """Of the procedures in an object, without ilocc's runtime."""
        rows = [line.split() for line in call(["nm", "-S", built]).stdout.decode().splitlines()]
        code = [row for row in rows if len(row) == 4 and row[2] in "tT"]
        return sum(int(size, 16) for _, size, _, name in code if "ilocc." not in name) / 1024

    def row(target: str, source: Path) -> dict[str, float]:
        built = {level: ours(source, f"{level} --target {target} -c") for level in ("-O2", "-O3")}
        built["gcc -O2"] = theirs(source, f"{PEERS[target]['gcc']} -march={MARCH[target]} -O2 -c")
        return {name: kibibytes(path) for name, path in built.items()}

    for target in PEERS:
        ratios = ("-O2", "gcc -O2"), ("-O3", "gcc -O2")
        show(f"{target} KiB", partial(row, target), *ratios, programs=real_programs())


def slowdowns() -> None:
    def row(source: Path) -> dict[str, float]:
        built = {level: ours(source, f"{level} --target x86_64") for level in ("-O1", "-O2", "-O3")}
        return milliseconds(
            {level: partial(run, source, path) for level, path in built.items()}, 4 * RUNS
        )

    show("x86-64 ms", row, ("-O2", "-O1"), ("-O3", "-O1"), programs=SLOWDOWNS)


def profile_of(program: Path) -> Path:
    profile = scratch(program.stem, "counts")
    call([ILOCC, "sim", program, "-d", program.with_suffix(".small.in"), "--profile-out", profile])
    return profile


def guesses() -> None:
    print()
    for source in real_programs():
        table = call([ILOCC, "analyze", "guesses", source, "--profile", profile_of(source)]).stdout
        print(f"{source.stem:16}{table.decode().splitlines()[-1]}")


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


def qemu() -> None:
    def row(kernel: Path) -> dict[str, float]:
        built = contenders(kernel, "riscv64")
        return milliseconds({k: partial(run, kernel, "qemu-riscv64", built[k]) for k in pair}, 3)

    pair = ("ilocc -O3", "gcc -O2")
    show("QEMU ms", row, pair)


def profiles() -> None:
    def row(kernel: Path) -> dict[str, float]:
        flags = {"without": "", "with": f"--profile {profile_of(kernel)}"}
        built = {k: ours(kernel, f"-O3 --target riscv64 {v}".strip()) for k, v in flags.items()}
        return {name: cycles(kernel, path) for name, path in built.items()}

    for programs in (real_programs(), KERNELS):
        show("M cycles", row, ("with", "without"), programs=programs)


def size() -> None:
    def row(target: str, kernel: Path) -> dict[str, float]:
        small = kernel.with_suffix(".small.in")
        report = call([ILOCC, "perf", kernel, "-d", small, "--target", target, "--json"]).stdout
        return {level["level"]: level["code_bytes"] for level in json.loads(report)["levels"]}

    for target in PEERS:
        show(f"{target} bytes", partial(row, target), ("-O3", "-O1"), ("-Os", "-O1"))


def compile_time() -> None:
    def row(kernel: Path) -> dict[str, float]:
        jobs = {"gcc -O2": partial(call, [*peer_command(kernel, "gcc -O2"), scratch("timed")])}
        for level in ("-O2", "-O3"):
            jobs[f"ilocc {level}"] = partial(call, [ILOCC, kernel, level, "-o", scratch("timed")])
        return milliseconds(jobs)

    show("compile ms", row, ("ilocc -O2", "gcc -O2"), ("ilocc -O3", "gcc -O2"))


def real_compile_time() -> None:
    def row(source: Path) -> dict[str, float]:
        peer = [
            *peer_command(source, f"{PEERS['riscv64']['gcc']} -march=rv64gc -O2"),
            scratch("timed"),
        ]
        own: Command = [ILOCC, source, "--target", "riscv64", "-o", scratch("timed")]
        spent = milliseconds({"ilocc -O2": partial(call, own)}, 3)
        return spent | milliseconds({"gcc -O2": partial(call, peer)}, 1)

    show("compile ms", row, ("ilocc -O2", "gcc -O2"), programs=real_programs())


def interpreter() -> None:
    def row(kernel: Path) -> dict[str, float]:
        operations = int(run(kernel, ILOCC, "sim", kernel, "--stats").split()[1])
        spent = milliseconds({"": partial(run, kernel, ILOCC, "sim", kernel)}, 1)[""]
        return {"M ops": operations / 1e6, "seconds": spent / 1e3}

    show("interpreter", row, ("M ops", "seconds"))


def caches() -> None:
    """Each program of bench/caches, at -O3 without the passes for the cache, and with one."""
    lines = call([ILOCC, "passes"]).stdout.decode().splitlines()
    level = next(line for line in lines if line.startswith("-O3: ")).split()[1].split(",")
    print(f"\n{'x86-64 ms':52}{'without':>12}{'with':>12}")
    for name, stdin, tried in CACHE_RUNS:
        jobs = {}
        for column, kept in (("without", ""), ("with", tried)):
            passes = [kept if kept and it.startswith(kept) else it for it in level]
            passes = [it for it in passes if it == kept or it not in ("tile", "prefetch-far")]
            flags = f"-O3 --memory 500000000 --passes={','.join(passes)}"
            built = ours(ROOT / f"bench/caches/{name}.iloc", flags)
            jobs[column] = partial(call, [built], stdin.encode())
        if len({job().stdout for job in jobs.values()}) > 1:
            sys.exit(f"{name}: `{tried}` changes the output")
        spent = milliseconds(jobs, 5)
        print(f"{name:14}{stdin:24}{tried:14}{spent['without']:12.1f}{spent['with']:12.1f}")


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


def lab_scale() -> None:
    print()
    for flags in ("comp412-lab2 --registers 5", "comp412-lab3", "comp412-lab3 --registers 5"):
        for operations in (128_000, 1_280_000):
            source = scratch("lab")
            writer: Command = [sys.executable, ROOT / "bench/shapes.py", "lab", str(operations)]
            source.write_bytes(call(writer).stdout)
            command: Command = [ILOCC, source, "-O0", "--emit", "iloc", "--machine", *flags.split()]
            spent = milliseconds({"": partial(call, [*command, "-o", scratch("timed")])}, 2)[""]
            print(f"{operations:9} operations for {flags:28}{spent / 1000:6.2f} s")


def main() -> None:
    every: list[Callable[[], None]] = [real_cycles, real_late_alu, riscv64_cycles]
    every += [real_riscv64, real_frames, real_x86_64, riscv64, x86_64]
    every += [nests_riscv64, nests_x86_64, unseen_riscv64, unseen_x86_64]
    every += [real_zba_zbb, x86_64_v3]
    every += [qemu, slowdowns, backends, guesses, profiles, caches, real_size, size]
    every += [compile_time, real_compile_time, scale, lab_scale, interpreter]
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
