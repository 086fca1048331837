"""Translate C to `framed` ILOC, leaving all the optimizing to the compiler under test.

Clang parses, with its optimizer off. A function becomes a procedure, its stack frame an ILOC
frame, and a switch a chain of tests. A program talks through `int iloc_read(void)` and
`void iloc_write(int)`, and libc.c is its library. Reaching anything that is missing there, such
as arithmetic on doubles, prints its name and stops.

Needs Debian's clang-22, llvm-22 and wasi-libc (for the headers).
"""

from .link import translate
from .read import Unsupported

__all__ = ["Unsupported", "translate"]
