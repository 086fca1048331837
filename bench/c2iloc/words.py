"""LLVM's operations as ILOC's, on 32-bit words.

A value is a list of words, lowest first. Spare high bits are 0, but a truth value is 0 or -1.
What has no short idiom calls `__OPERATION_TYPE` in libc.c.
"""

from collections.abc import Sequence
from typing import Protocol

from .read import Address, Module, Type

Word = int | str | Address  # a constant, a register, or a register or label plus an offset
MIN = -(2**31)
HIGH_WORD = "@__high_word"  # carries the upper half of a 64-bit result
SIMPLE = {
    "add": "add",
    "sub": "sub",
    "mul": "mult",
    "and": "and",
    "or": "or",
    "xor": "xor",
    "shl": "lshift",
    "fadd": "fadd",
    "fsub": "fsub",
    "fmul": "fmult",
    "fdiv": "fdiv",
}
IMMEDIATE = {"add", "sub", "mult", "div", "and", "or", "xor", "lshift", "rshift"}
INLINE_COPY_BYTES = 32


class Linker(Protocol):
    module: Module

    def label(self, symbol: str) -> str: ...


def signed(n: int) -> int:
    return (n - MIN) % 2**32 + MIN


class Emitter:
    """Operations on words, and the idioms for what ILOC lacks."""

    def __init__(self, linker: Linker) -> None:
        self.linker = linker
        self.lines: list[str] = []
        self.count = 3

    def emit(self, text: str) -> None:
        self.lines.append("\t" + text)

    def fresh(self) -> str:
        self.count += 1
        return f"%vr{self.count}"

    def result(self, text: str) -> str:
        self.emit(f"{text} => {(register := self.fresh())}")
        return register

    def register(self, word: Word) -> str:
        if isinstance(word, Address):
            base, offset = self.split(word)
            return self.op("add", base, offset) if offset else base
        return self.result(f"loadI {signed(word)}") if isinstance(word, int) else word

    def split(self, word: Word) -> tuple[str, int]:
        if not isinstance(word, Address):
            return self.register(word), 0
        return self.result(f"loadI {self.linker.label(word.base)}") if word.base[
            0
        ] == "@" else word.base, word.offset

    def op(self, name: str, a: Word, b: Word) -> str:
        if isinstance(b, int) and name in IMMEDIATE:
            return self.result(f"{name}I {self.register(a)}, {signed(b)}")
        return self.result(f"{name} {self.register(a)}, {self.register(b)}")

    def copy(self, words: list[Word], registers: Sequence[Word]) -> None:
        for word, register in zip(words, registers, strict=False):
            source = (
                f"loadI {signed(word)}" if isinstance(word, int) else f"i2i {self.register(word)}"
            )
            self.emit(f"{source} => {register}")

    def call(
        self, symbol: str, args: list[Word], words: int = 1, is_float: bool = False
    ) -> list[Word]:
        text = ", ".join([self.linker.label(symbol), *map(self.register, args)])
        if not words:
            self.emit(f"call {text}")
            return []
        return self.returned(self.result(f"{'f' if is_float else 'i'}call {text}"), words)

    def returned(self, low: str, words: int) -> list[Word]:
        return [low, *(self.load(Address(HIGH_WORD), 4 * words - 4) if words > 1 else [])][:words]

    def load(self, address: Word, size: int, prefix: str = "") -> list[Word]:
        base, offset = self.split(address)
        words: list[Word] = [
            self.result(f"{prefix}loadAI {base}, {offset + i}") for i in range(0, size - 3, 4)
        ]
        for i in range(size & -4, size):
            byte = self.result(f"cloadAI {base}, {offset + i}")
            words.append(
                self.op("or", words.pop(), self.op("lshift", byte, i % 4 * 8)) if i % 4 else byte
            )
        return words

    def store(self, words: list[Word], address: Word, size: int, prefix: str = "") -> None:
        base, offset = self.split(address)
        for i in range(0, size - 3, 4):
            self.emit(f"{prefix}storeAI {self.register(words[i // 4])} => {base}, {offset + i}")
        for i in range(size & -4, size):
            byte = self.op("rshift", words[-1], i % 4 * 8) if i % 4 else self.register(words[-1])
            self.emit(f"cstoreAI {byte} => {base}, {offset + i}")

    def move_bytes(self, name: str, target: Word, source: Word, size: Word) -> None:
        if (
            not isinstance(size, int)
            or size > INLINE_COPY_BYTES
            or (name == "memset" and source != 0)
        ):
            self.call(f"@{name}", [target, source, size], 0)
        else:
            self.store([0] * size if name == "memset" else self.load(source, size), target, size)

    def narrow(self, words: list[Word], bits: int) -> list[Word]:
        *low, top = words[: -(-bits // 32)]
        return [*low, self.op("and", top, 2 ** (bits % 32) - 1) if bits % 32 else top]

    def sign_extend(self, words: list[Word], bits: int) -> list[Word]:
        *low, top = words
        if bits == 1 or not (spare := -bits % 32):
            return words
        if isinstance(top, int):
            return [*low, signed(top << spare) >> spare]
        return [*low, self.op("rshift", self.op("lshift", top, spare), spare)]

    def unsigned(self, relation: str, a: Word, b: Word) -> str:
        a, b = (w ^ MIN if isinstance(w, int) else self.op("xor", w, MIN) for w in (a, b))
        return self.op(f"cmp_{relation}", a, b)

    def shift_in_zeros(self, a: Word, n: Word) -> str:
        if isinstance(n, int):
            return self.op("and", self.op("rshift", a, n), 2 ** (32 - n % 32) - 1)
        copies = self.op("lshift", self.op("rshift", MIN, n), 1)
        return self.op("and", self.op("rshift", a, n), self.result(f"not {copies}"))

    def shift_words(self, name: str, a: list[Word], n: int) -> list[Word]:
        whole, part = divmod(n % (32 * len(a)), 32)
        if name == "shl":
            kept = a[: len(a) - whole]
            if part:
                lowest: Word = self.op("lshift", kept[0], part)
                kept = [lowest] + [
                    self.op(
                        "or", self.op("lshift", high, part), self.shift_in_zeros(low, 32 - part)
                    )
                    for low, high in zip(kept, kept[1:], strict=False)
                ]
            return [0] * whole + kept
        kept = a[whole:]
        if part:
            kept = [
                self.op("or", self.shift_in_zeros(low, part), self.op("lshift", high, 32 - part))
                for low, high in zip(kept, kept[1:], strict=False)
            ]
            kept.append(
                self.op("rshift", a[-1], part)
                if name == "ashr"
                else self.shift_in_zeros(a[-1], part)
            )
        return kept + [self.op("rshift", a[-1], 31) if name == "ashr" else 0 for _ in range(whole)]

    def arithmetic(self, name: str, kind: Type, a: list[Word], b: list[Word]) -> list[Word]:
        if name in ("and", "or", "xor"):
            return [self.op(name, x, y) for x, y in zip(a, b, strict=False)]
        if name in ("ashr", "sdiv", "srem"):
            a, b = (
                self.sign_extend(a, kind.bits),
                b if name == "ashr" else self.sign_extend(b, kind.bits),
            )
        words = (
            [self.on_word(name, a[0], b[0])] if kind.words == 1 else self.on_words(name, kind, a, b)
        )
        return self.narrow(words, kind.bits)

    def on_word(self, name: str, a: Word, b: Word) -> Word:
        if name in ("udiv", "urem") and isinstance(b, int) and b > 0 and b.bit_count() == 1:
            return (
                self.shift_in_zeros(a, b.bit_length() - 1)
                if name == "udiv"
                else self.op("and", a, b - 1)
            )
        if name in ("udiv", "urem", "frem"):
            return self.call(f"@__{name}_i32", [a, b])[0]
        if name == "lshr":
            return self.shift_in_zeros(a, b)
        return self.op(
            SIMPLE.get(name) or {"sdiv": "div", "srem": "mod", "ashr": "rshift"}[name], a, b
        )

    def on_words(self, name: str, kind: Type, a: list[Word], b: list[Word]) -> list[Word]:
        if name in ("shl", "lshr", "ashr") and isinstance(b[0], int):
            return self.shift_words(name, a, b[0])
        if kind.words > 2 or name not in ("add", "sub", "mul"):
            return self.call(
                f"@__{name}_{'i64' if kind.name[0] == 'i' and kind.words == 2 else kind.name}",
                a + b,
                kind.words,
            )
        low = self.op(SIMPLE[name], a[0], b[0])
        if name == "add":
            return [low, self.op("sub", self.op("add", a[1], b[1]), self.unsigned("LT", low, a[0]))]
        if name == "sub":
            return [
                low,
                self.op("add", self.op("sub", a[1], b[1]), self.unsigned("LT", a[0], b[0])),
            ]
        cross = self.op("add", self.op("mult", a[0], b[1]), self.op("mult", a[1], b[0]))
        return [low, self.op("add", cross, self.call("@__high_product", [a[0], b[0]])[0])]

    def compare(self, predicate: str, kind: Type, a: list[Word], b: list[Word]) -> str:
        relation = predicate[-2:].upper()
        if relation in ("EQ", "NE"):
            found = self.op(f"cmp_{relation}", a[0], b[0])
            for x, y in zip(a[1:], b[1:], strict=False):
                found = self.op(
                    "and" if relation == "EQ" else "or", found, self.op(f"cmp_{relation}", x, y)
                )
            return found
        if predicate[0] == "s":
            a, b = self.sign_extend(a, kind.bits), self.sign_extend(b, kind.bits)
        top_is_signed = predicate[0] == "s" or kind.name == "ptr" or kind.bits % 32 > 0
        found = ""
        for i, (x, y) in enumerate(zip(a, b, strict=False), 1):
            test = relation[0] + "T" if found else relation
            here = (
                self.op(f"cmp_{test}", x, y)
                if top_is_signed and i == len(a)
                else self.unsigned(test, x, y)
            )
            found = (
                self.op("or", here, self.op("and", self.op("cmp_EQ", x, y), found))
                if found
                else here
            )
        return found

    def convert(self, name: str, old: Type, words: list[Word], new: Type) -> list[Word]:
        if "fp" in name:
            if old.bits <= 32 and new.name == "float" and (name == "sitofp" or 1 < old.bits < 32):
                word = (self.sign_extend(words, old.bits) if name == "sitofp" else words)[0]
                return [self.result(f"i2f {self.register(word)}")]
            if old.name == "float" and new.bits <= 32 and (name == "fptosi" or new.bits < 32):
                return self.narrow([self.result(f"f2i {self.register(words[0])}")], new.bits)
            return self.call(
                f"@__{name}_{old.name}_{new.name}", words, new.words, new.name == "float"
            )
        if new.bits == 1:
            return [self.op("cmp_NE", self.op("and", words[0], 1), 0)]
        if name == "sext":
            words = self.sign_extend(words, old.bits)
            return self.narrow(
                words + [self.op("rshift", words[-1], 31) for _ in range(new.words - old.words)],
                new.bits,
            )
        if new.bits < old.bits:
            return self.narrow(words, new.bits)
        return (self.narrow(words, 1) if old.bits == 1 else words) + [0] * (new.words - old.words)
