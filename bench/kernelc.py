#!/usr/bin/env python3
"""A deliberately naive front end from a Python subset to ILOC: kernelc.py NAME.kernel > NAME.iloc

    DIALECT = "book"    or "framed"; it comes first
    CHECKS = True       guard every subscript; a bad one prints -1 and stops
    N = 100             an integer constant
    a: int[N, N]        a zeroed array of int, byte or (framed) float
    seed: int           a zeroed scalar kept in memory (framed)
    def main(): ...     the entry; the book dialect has no other function

A local scalar lives in a register and has the type of its first assignment. `t: int[8]` in a
function is an array in the frame, not cleared. Arrays, and rows `a[i]` of 2-D arrays, are passed by
address. The built-ins are read(), write(x), int(x) and float(x). Unlike Python: int has 32 bits and
wraps; float is IEEE single; `//` and `%` round toward zero; a `for` variable ends one step past its
last value. A byte loads unsigned in the framed dialect and signed in the book one, which also lacks
`&`, `|` and `^`.
"""

import ast
import itertools
import math
import sys
from pathlib import Path
from typing import NamedTuple

INT_OPS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mult",
    ast.FloorDiv: "div",
    ast.Mod: "mod",
    ast.LShift: "lshift",
    ast.RShift: "rshift",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.BitXor: "xor",
}
FLOAT_OPS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmult", ast.Div: "fdiv"}
RELATIONS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.GtE: "ge",
    ast.Gt: "gt",
}
PREFIX = {"int": "", "byte": "c", "float": "f"}  # of load and store
WIDTH = {"int": 4, "byte": 1, "float": 4}


class KernelError(Exception):
    """The kernel is outside the subset."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise KernelError(message)


class Type(NamedTuple):
    element: str
    dims: tuple[int, ...] = ()

    def size(self) -> int:
        return (WIDTH[self.element] * math.prod(self.dims) + 3) // 4 * 4  # bytes, in whole words


INT, FLOAT = Type("int"), Type("float")


class Value(NamedTuple):
    reg: str  # holds a scalar, or the address of an array
    type: Type


class Memory(NamedTuple):
    address: str  # a number or a symbol; in a frame, the offset from the frame pointer
    type: Type
    in_frame: bool = False


class Compiler:
    def __init__(self) -> None:
        self.framed, self.checks, self.line = False, False, 0
        self.data: list[str] = []
        self.code: list[str] = []
        self.constants: dict[str, int] = {}
        self.globals: dict[str, Memory] = {}
        self.functions: dict[str, ast.FunctionDef] = {}
        self.labels = itertools.count()
        # The rest describes the function being compiled.
        self.registers = itertools.count()
        self.locals: dict[str, Value | Memory] = {}
        self.loop_exits: list[str] = []
        self.frame_size, self.error_exit = 0, ""
        self.result: Type | None = None

    def emit(self, text: str) -> None:
        self.code.append("\t" + text)

    def new_register(self) -> str:
        return f"{'%vr' if self.framed else 'r'}{next(self.registers)}"

    def new_label(self) -> str:
        return f"{'.L' if self.framed else 'L'}{next(self.labels)}"

    def place(self, label: str) -> None:
        self.code.append(f"{label}:\tnop")

    def jump(self, label: str) -> None:
        self.emit(f"{'jumpI' if self.framed else 'br'} -> {label}")

    def op(self, opcode: str, *operands: str | int) -> str:
        result = self.new_register()
        self.emit(f"{opcode} {', '.join(map(str, operands))}".rstrip() + f" => {result}")
        return result

    def op_literal(self, opcode: str, left: str, literal: int) -> str:
        if self.framed:
            return self.op(opcode, left, self.op("loadI", literal))
        return self.op(opcode + "I", left, literal)

    def compare(self, relation: str, left: str, right: str, type_: Type = INT) -> str:
        if self.framed:
            return self.op("test" + relation, self.op(PREFIX[type_.element] + "comp", left, right))
        return self.op("cmp_" + relation.upper(), left, right)

    def jump_if(self, flag: str, sense: bool, label: str) -> None:
        if self.framed:
            self.emit(f"{'cbr' if sense else 'cbrne'} {flag} -> {label}")
        else:
            other = self.new_label()
            self.emit(
                f"cbr {flag} -> {label}, {other}" if sense else f"cbr {flag} -> {other}, {label}"
            )
            self.place(other)

    def literal(self, node: ast.expr) -> int | None:
        match node:
            case ast.Constant(int(number)):
                return (number + 2**31) % 2**32 - 2**31
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number))):
                return self.literal(ast.Constant(-number))
            case ast.Name(name):
                return self.constants.get(name)
        return None

    def constant(self, node: ast.expr) -> int:
        if (number := self.literal(node)) is None:
            raise KernelError("expected an integer constant")
        return number

    def type_of(self, node: ast.expr | None) -> Type:
        match node:
            case ast.Name("int" | "float" as element) if self.framed:
                return Type(element)
            case ast.Subscript(ast.Name(element), dims) if element in WIDTH:
                require(self.framed or element != "float", "float needs the framed dialect")
                return Type(element, tuple(self.constant(dim) for dim in elements(dims)))
        raise KernelError("expected a type of this dialect")

    def allocate(self, type_: Type) -> Memory:
        require(self.framed, "local arrays need the framed dialect")
        self.frame_size += type_.size()
        return Memory(str(-self.frame_size), type_, in_frame=True)

    def lookup(self, name: str) -> Value | Memory:
        require(name in self.locals or name in self.globals, f"{name} is not a variable")
        return self.locals.get(name) or self.globals[name]

    def address_of(self, variable: Memory) -> str:
        address = self.op("loadI", variable.address)
        return self.op("add", "%vr0", address) if variable.in_frame else address

    def locate(self, node: ast.expr) -> tuple[str, Type]:
        """Compute from scratch the address of a variable in memory, an element or a row."""
        match node:
            case ast.Name(name) if isinstance(variable := self.lookup(name), Memory):
                return self.address_of(variable), variable.type
            case ast.Subscript(ast.Name() as name_node, subscripts):
                array, indices = self.expression(name_node), elements(subscripts)
                require(len(indices) <= len(array.type.dims), "too many subscripts")
                offset = ""
                for index_node, dim in zip(indices, array.type.dims, strict=False):
                    index = self.typed(index_node, INT)
                    if self.checks:
                        self.error_exit = self.error_exit or self.new_label()
                        self.jump_if(
                            self.compare("lt", index, self.op("loadI", 0)), True, self.error_exit
                        )
                        self.jump_if(
                            self.compare("ge", index, self.op("loadI", dim)), True, self.error_exit
                        )
                    offset = (
                        self.op("add", self.op_literal("mult", offset, dim), index)
                        if offset
                        else index
                    )
                rest = Type(array.type.element, array.type.dims[len(indices) :])
                offset = self.op_literal("mult", offset, WIDTH[rest.element] * math.prod(rest.dims))
                return self.op("add", array.reg, offset), rest
        raise KernelError("expected a variable or an array element")

    def typed(self, node: ast.expr, expected: Type) -> str:
        value = self.expression(node)
        require(value.type == expected, f"{ast.unparse(node)} has the wrong type")
        return value.reg

    def expression(self, node: ast.expr) -> Value:
        if (number := self.literal(node)) is not None:
            return Value(self.op("loadI", number), INT)
        match node:
            case ast.Constant(float(real)) if self.framed:
                label = f".float_const_{len(self.data)}"
                self.data.append(f"\t.float {label}, {real:.9e}")
                return Value(self.op("fload", self.op("loadI", label)), FLOAT)
            case ast.Name(name) if isinstance(variable := self.lookup(name), Value):
                return variable
            case ast.Name() | ast.Subscript():
                address, type_ = self.locate(node)
                if type_.dims:
                    return Value(address, type_)
                return Value(
                    self.op(PREFIX[type_.element] + "load", address),
                    FLOAT if type_ == FLOAT else INT,
                )
            case ast.UnaryOp(ast.USub(), operand):
                return Value(self.op("sub", self.op("loadI", 0), self.typed(operand, INT)), INT)
            case ast.BinOp(left, operator, right):
                return self.binary(self.expression(left), operator, right)
            case ast.Call(ast.Name("read"), []) if self.framed:
                address = self.address_of(self.allocate(INT))
                self.emit(f"iread {address}")
                return Value(self.op("load", address), INT)
            case ast.Call(ast.Name("read"), []):
                return Value(self.op("read"), INT)
            case ast.Call(ast.Name("int"), [argument]):
                return Value(self.op("f2i", self.typed(argument, FLOAT)), INT)
            case ast.Call(ast.Name("float"), [argument]) if self.framed:
                return Value(self.op("i2f", self.typed(argument, INT)), FLOAT)
            case ast.Call(ast.Name(name), arguments) if name in self.functions:
                type_ = self.type_of(self.functions[name].returns)
                return Value(
                    self.op("fcall" if type_ == FLOAT else "icall", self.callee(name, arguments)),
                    type_,
                )
        raise KernelError(f"unsupported expression {ast.unparse(node)}")

    def binary(self, left: Value, operator: ast.operator, right: ast.expr) -> Value:
        opcode = {INT: INT_OPS, FLOAT: FLOAT_OPS}.get(left.type, {}).get(type(operator), "")
        require(opcode, "the operator does not suit its operands")
        if not self.framed:
            require(opcode not in ("and", "or", "xor"), "bitwise operators need the framed dialect")
            if opcode == "mod":
                divisor = self.typed(right, INT)
                product = self.op("mult", self.op("div", left.reg, divisor), divisor)
                return Value(self.op("sub", left.reg, product), INT)
            if (number := self.literal(right)) is not None:
                return Value(self.op_literal(opcode, left.reg, number), INT)
        return Value(self.op(opcode, left.reg, self.typed(right, left.type)), left.type)

    def callee(self, name: str, arguments: list[ast.expr]) -> str:
        """Evaluate the arguments and return the operand list of a call."""
        types = [self.type_of(parameter.annotation) for parameter in self.functions[name].args.args]
        require(self.framed, "calls need the framed dialect")
        require(len(arguments) == len(types), f"{name} takes {len(types)} arguments")
        return ", ".join([symbol(name), *map(self.typed, arguments, types)])

    def branch(self, node: ast.expr, sense: bool, label: str) -> None:
        """Go to label if the truth of node equals sense; otherwise fall through."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                self.branch(operand, not sense, label)
            case ast.BoolOp(operator, [*leading, last]):
                decisive, skip = isinstance(operator, ast.Or), self.new_label()
                for operand in leading:
                    self.branch(operand, decisive, label if decisive == sense else skip)
                self.branch(last, sense, label)
                if decisive != sense:
                    self.place(skip)
            case ast.Compare(left, [relation], [right]) if type(relation) in RELATIONS:
                value = self.expression(left)
                flag = self.compare(
                    RELATIONS[type(relation)], value.reg, self.typed(right, value.type), value.type
                )
                self.jump_if(flag, sense, label)
            case _:
                self.jump_if(
                    self.compare("ne", self.typed(node, INT), self.op("loadI", 0)), sense, label
                )

    def assign(self, target: ast.expr, value: Value) -> None:
        require(not value.type.dims, "an array cannot be assigned")
        if isinstance(target, ast.Name) and (
            target.id in self.locals or target.id not in self.globals
        ):
            require(target.id not in self.constants, f"{target.id} is a constant")
            variable = self.locals[target.id] = self.locals.get(target.id) or Value(
                self.new_register(), value.type
            )
            if not isinstance(variable, Value) or variable.type != value.type:
                raise KernelError(f"{target.id} has another type")
            self.emit(f"i2i {value.reg} => {variable.reg}")
        else:
            address, type_ = self.locate(target)
            require(
                not type_.dims and (type_ == FLOAT) == (value.type == FLOAT),
                "the target has another type",
            )
            self.emit(f"{PREFIX[type_.element]}store {value.reg} => {address}")

    def loop(self, test: ast.expr, body: list[ast.stmt]) -> None:
        """Test before the loop and again at its bottom, as the course front ends do."""
        top, done = self.new_label(), self.new_label()
        self.branch(test, False, done)
        self.place(top)
        self.loop_exits.append(done)
        self.block(body)
        self.loop_exits.pop()
        self.branch(test, True, top)
        self.place(done)

    def for_range(self, counter: ast.Name, bounds: list[ast.expr], body: list[ast.stmt]) -> None:
        """Count down if the step is a negative literal; any other step must be positive."""
        require(1 <= len(bounds) <= 3, "range takes one to three arguments")
        start, stop = bounds[:2] if len(bounds) > 1 else (ast.Constant(0), bounds[0])
        step = bounds[2] if len(bounds) == 3 else ast.Constant(1)
        limit = ast.Name(f"limit {len(self.code)}")
        self.assign(limit, self.expression(stop))
        if self.literal(step) is None:
            stride, step = self.expression(step), ast.Name(f"step {len(self.code)}")
            self.assign(step, stride)
        self.assign(counter, self.expression(start))
        relation = ast.Gt() if (self.literal(step) or 1) < 0 else ast.Lt()
        advance = ast.AugAssign(counter, ast.Add(), step, lineno=self.line)
        self.loop(ast.Compare(counter, [relation], [limit]), [*body, advance])

    def block(self, body: list[ast.stmt]) -> None:
        for node in body:
            self.line = node.lineno
            self.statement(node)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([target], value):
                self.assign(target, self.expression(value))
            case ast.AugAssign(target, operator, value):  # evaluates the target's subscripts twice
                self.assign(target, self.binary(self.expression(target), operator, value))
            case ast.AnnAssign(ast.Name(name), ast.Subscript() as annotation, None):
                self.locals[name] = self.allocate(self.type_of(annotation))
            case ast.If(test, body, orelse):
                otherwise = self.new_label()
                done = self.new_label() if orelse else otherwise
                self.branch(test, False, otherwise)
                self.block(body)
                if orelse:
                    self.jump(done)
                    self.place(otherwise)
                    self.block(orelse)
                self.place(done)
            case ast.While(test, body, []):
                self.loop(test, body)
            case ast.For(ast.Name() as counter, ast.Call(ast.Name("range"), bounds), body, []):
                self.for_range(counter, bounds, body)
            case ast.Break() if self.loop_exits:
                self.jump(self.loop_exits[-1])
            case ast.Return(None) if not self.result:
                self.emit("ret" if self.framed else "halt")
            case ast.Return(ast.expr() as value) if self.result:
                self.emit(
                    f"{'fret' if self.result == FLOAT else 'iret'} {self.typed(value, self.result)}"
                )
            case ast.Expr(ast.Call(ast.Name("write"), [value])):
                self.emit(f"{'iwrite' if self.framed else 'write'} {self.typed(value, INT)}")
            case ast.Expr(ast.Call(ast.Name(name), arguments)) if name in self.functions:
                self.emit(f"call {self.callee(name, arguments)}")
            case ast.Global() | ast.Expr(ast.Constant(str())):
                pass
            case _:
                raise KernelError("unsupported statement")

    def function(self, node: ast.FunctionDef) -> None:
        self.line, start = node.lineno, len(self.code)
        self.registers = itertools.count(4 if self.framed else 0)  # %vr0 to %vr3 are reserved
        parameters = {
            p.arg: Value(self.new_register(), self.type_of(p.annotation)) for p in node.args.args
        }
        self.locals, self.frame_size, self.error_exit = dict(parameters), 0, ""
        self.result = self.type_of(node.returns) if node.returns else None
        self.block(node.body)
        if not isinstance(node.body[-1], ast.Return):
            require(not self.result, f"{node.name} must end with a return")
            self.statement(ast.Return(None))
        if self.error_exit:
            self.place(self.error_exit)
            self.emit(f"{'iwrite' if self.framed else 'write'} {self.op('loadI', -1)}")
            self.emit("exit" if self.framed else "halt")
        if self.framed:
            header = [
                symbol(node.name),
                str(self.frame_size),
                *(p.reg for p in parameters.values()),
            ]
            self.code.insert(start, "\t.frame " + ", ".join(header))

    def module(self, tree: ast.Module) -> str:
        for node in tree.body[1:] if ast.get_docstring(tree) else tree.body:
            self.line = node.lineno
            match node:
                case ast.Assign([ast.Name("DIALECT")], ast.Constant("book" | "framed" as dialect)):
                    self.framed = dialect == "framed"
                case ast.Assign([ast.Name("CHECKS")], ast.Constant(bool(checks))):
                    self.checks = checks
                case ast.Assign([ast.Name(name)], value):
                    self.constants[name] = self.constant(value)
                case ast.AnnAssign(ast.Name(name), annotation, None):
                    type_, used = (
                        self.type_of(annotation),
                        sum(g.type.size() for g in self.globals.values()),
                    )
                    self.globals[name] = Memory(symbol(name) if self.framed else str(used), type_)
                    self.data.append(f"\t.global {symbol(name)}, {type_.size()}, 4")
                case ast.FunctionDef(name) if self.framed or name == "main":
                    self.functions[name] = node
                case _:
                    raise KernelError("unsupported declaration")
        require("main" in self.functions, "there is no main")
        for function in self.functions.values():
            self.function(function)
        return "\n".join(
            ["\t.data", *self.data, "\t.text", *self.code] if self.framed else self.code
        )


def elements(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple) else [node]


def symbol(name: str) -> str:
    return name if name == "main" else "_" + name  # opcodes are reserved words


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: kernelc.py NAME.kernel > NAME.iloc")
    compiler = Compiler()
    try:
        print(compiler.module(ast.parse(Path(sys.argv[1]).read_text(), sys.argv[1])))
    except KernelError as error:
        sys.exit(f"{sys.argv[1]}:{compiler.line}: {error}")
    except (OSError, SyntaxError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
