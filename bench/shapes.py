#!/usr/bin/env python3
"""Write a large ILOC program of a given shape, for measuring how compile time scales.

shapes.py block|lab|loops|procedures OPERATIONS
"""

import random
import sys
from collections.abc import Callable, Iterator

VARIABLES = 12


def arithmetic(rng: random.Random, r: str, count: int) -> Iterator[str]:
    """Straight code over a dozen registers, with loads and stores."""
    for _ in range(count):
        a, b, c = (rng.randrange(10, 10 + VARIABLES) for _ in range(3))
        offset = 4 * rng.randrange(256)
        yield rng.choice(
            [
                f"add {r}{a}, {r}{b} => {r}{a}",
                f"sub {r}{a}, {r}{b} => {r}{a}",
                f"mult {r}{a}, {r}{b} => {r}{c}",
                f"addI {r}{a}, {rng.randrange(1, 100)} => {r}{a}",
                f"loadAI {r}5, {offset} => {r}{c}",
                f"storeAI {r}{a} => {r}5, {offset}",
            ]
        )


def opening() -> Iterator[str]:
    yield from (f"read => r{n}" for n in [4, 5, *range(10, 10 + VARIABLES)])


def closing() -> Iterator[str]:
    yield from (f"write r{n}" for n in range(10, 10 + VARIABLES))


def block(rng: random.Random, operations: int) -> Iterator[str]:
    yield from opening()
    yield from arithmetic(rng, "r", operations)
    yield from closing()


def lab(rng: random.Random, operations: int) -> Iterator[str]:
    """One block of COMP 412's operations, with three dozen values live."""
    for _ in range(operations * 3 // 4):
        a, b, c = (rng.randrange(3 * VARIABLES) for _ in range(3))
        address = f"loadI {4 * rng.randrange(256)} => r99"
        yield from rng.choice(
            [[f"{name} r{a}, r{b} => r{c}"] for name in ("add", "sub", "mult", "lshift")]
            + [[address, f"load r99 => r{c}"], [address, f"store r{a} => r99"]]
        )
    yield "output 0"


def loops(rng: random.Random, operations: int) -> Iterator[str]:
    """A row of array loops with a branch in each: about 13 operations to a block."""
    yield from opening()
    for n in range(operations // 51):
        yield from arithmetic(rng, "r", 12)
        yield from ["loadI 0 => r6", "cmp_LT r6, r4 => r7", f"cbr r7 -> top{n}, end{n}"]
        yield from [f"top{n}: multI r6, 4 => r8", "add r8, r5 => r8", "load r8 => r9"]
        yield from arithmetic(rng, "r", 10)
        yield from ["cmp_LT r9, r10 => r7", f"cbr r7 -> then{n}, next{n}"]
        yield from [f"then{n}: store r11 => r8", *arithmetic(rng, "r", 9)]
        yield from [f"next{n}: addI r6, 1 => r6", *arithmetic(rng, "r", 7)]
        yield from ["cmp_LT r6, r4 => r7", f"cbr r7 -> top{n}, end{n}", f"end{n}: nop"]
    yield from closing()


def procedures(rng: random.Random, operations: int) -> Iterator[str]:
    """Procedures of 64 operations, each with a loop, that call the next two."""
    count = operations // 64
    yield from [".frame main, 4", "subI %vr0, 4 => %vr4", "iread %vr4", "load %vr4 => %vr4"]
    yield from ["icall p0, %vr4, %vr4 => %vr4", "iwrite %vr4", "ret"]
    for n in range(count):
        yield from [f".frame p{n}, 0, %vr4, %vr5"]
        yield from (f"loadAI %vr5, {4 * v} => %vr{v}" for v in range(10, 10 + VARIABLES))
        yield from [f"top{n}: addI %vr6, 1 => %vr6", *arithmetic(rng, "%vr", 36)]
        yield from ["cmp_LT %vr6, %vr4 => %vr7", f"cbr %vr7 -> top{n}"]
        for callee in range(n + 1, min(n + 3, count)):
            yield f"icall p{callee}, %vr10, %vr5 => %vr10"
        yield from (f"add %vr10, %vr{v} => %vr10" for v in range(11, 21))
        yield "iret %vr10"


SHAPES: dict[str, Callable[[random.Random, int], Iterator[str]]] = {
    "block": block,
    "lab": lab,
    "loops": loops,
    "procedures": procedures,
}


def program(shape: str, operations: int) -> str:
    return "\n".join(SHAPES[shape](random.Random(1), operations)) + "\n"


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in SHAPES:
        sys.exit(__doc__)
    sys.stdout.write(program(sys.argv[1], int(sys.argv[2])))
