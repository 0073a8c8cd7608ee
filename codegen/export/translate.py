"""The restricted Python of the stable formulas, printed as C99 or R. Anything outside the subset raises."""

import ast
from collections.abc import Iterator
from typing import ClassVar

from ..quadrature import prelude
from ..quadrature.targets import ARRAYS, SCALARS, functions

_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "%",
    ast.And: "&&",
    ast.Or: "||",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}


class _Translator:
    """What C and R have in common: braces, infix operators and if and while."""

    calls: ClassVar[dict[str, str]]  # the language's names for the functions of the prelude and of Python
    end = ""  # of a statement

    def __init__(self, in_pieces: bool = False) -> None:
        self.functions = functions(in_pieces)
        self.own = {function.name for function in self.functions}

    def source(self) -> str:
        """The tables, and then all the formulas."""
        lines = list(self.constants())
        for function in self.functions:
            lines.append("")
            lines.extend(self.function(function))
        return "\n".join(lines) + "\n"

    def constants(self) -> Iterator[str]:
        raise NotImplementedError

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        raise NotImplementedError

    def block(self, body: list[ast.stmt]) -> Iterator[str]:
        """The lines of these statements, indented."""
        for node in body:
            for line in self.statement(node):
                yield "    " + line

    def statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Expr(ast.Constant()):  # a docstring
                return
            case ast.Assign([target], value):
                yield f"{self.expr(target)} = {self.expr(value)}{self.end}"
            case ast.AugAssign(target, operator, value):
                yield f"{self.expr(target)} = {self.expr(ast.BinOp(target, operator, value))}{self.end}"
            case ast.Return(ast.expr() as value):
                yield f"return({self.expr(value)}){self.end}"
            case ast.Break():
                yield f"break{self.end}"
            case ast.If(test, body, otherwise):
                yield f"if ({self.expr(test)}) {{"
                yield from self.block(body)
                if otherwise:
                    yield "} else {"
                    yield from self.block(otherwise)
                yield "}"
            case ast.While(test, body, []):
                yield f"while ({self.expr(test)}) {{"
                yield from self.block(body)
                yield "}"
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), args), body, []):
                start, stop, step = self.bounds(args)
                yield self.loop(self.name(name), start, stop, step)
                yield from self.block(body)
                yield "}"
            case _:
                raise NotImplementedError(f"cannot translate {ast.unparse(node)}")

    def bounds(self, args: list[ast.expr]) -> tuple[str, str, str]:
        """The start, stop and step of `range(*args)`."""
        given = [self.inner(arg) for arg in args]
        if len(given) == 1:
            return "0", given[0], "1"
        if len(given) == 2:
            return given[0], given[1], "1"
        return given[0], given[1], given[2]

    def loop(self, name: str, start: str, stop: str, step: str) -> str:
        """The line that opens a loop over a rising range."""
        raise NotImplementedError

    def name(self, name: str) -> str:
        """Our functions and constants take a prefix, to keep clear of the user's names."""
        if name == "_":
            return "unused"
        if name in self.own or name in (*SCALARS, *ARRAYS, "INF"):
            return f"sk_{name}"
        return name

    def inner(self, node: ast.expr) -> str:
        """An operand. Its brackets make the language's rules of precedence irrelevant."""
        plain = isinstance(node, ast.Name | ast.Constant | ast.Call | ast.Subscript)
        return self.expr(node) if plain else f"({self.expr(node)})"

    def expr(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value):
                return repr(value)
            case ast.Name(name):
                return self.name(name)
            case ast.UnaryOp(ast.USub(), operand):
                return f"-{self.inner(operand)}"
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return f"{self.inner(left)} {_OPERATORS[type(operator)]} {self.inner(right)}"
            case ast.BoolOp(operator, values):
                return f" {_OPERATORS[type(operator)]} ".join(map(self.inner, values))
            case ast.Call(ast.Name(name), args):
                function = self.name(name) if name in self.own else self.calls[name]
                return f"{function}({', '.join(map(self.expr, args))})"
        raise NotImplementedError(f"cannot translate {ast.unparse(node)}")


def _rows(name: str) -> Iterator[str]:
    """An array of the prelude, four numbers to a line. R allows no comma after the last."""
    values = getattr(prelude, name).tolist()
    for k in range(0, len(values), 4):
        row = ", ".join(map(repr, values[k : k + 4]))
        comma = "," if k + 4 < len(values) else ""
        yield f"    {row}{comma}"


def _summary(node: ast.FunctionDef) -> str:
    """The first line of the docstring."""
    docstring = ast.get_docstring(node) or ""
    return docstring.splitlines()[0]


class C(_Translator):
    """C99. A local variable is an int or a double according to the first value that it is given."""

    calls: ClassVar = {
        "exp": "exp",
        "log": "log",
        "log1p": "log1p",
        "sqrt": "sqrt",
        "abs": "fabs",
        "max": "fmax",
        "min": "fmin",
        "int": "(int)",
    }
    end = ";"
    _TYPES: ClassVar = {"float": "double ", "int": "int ", "Array": "const double *"}

    types: dict[str, str]  # the Python type of each name met so far in the function at hand

    def constants(self) -> Iterator[str]:
        yield "#define sk_INF HUGE_VAL"
        for name in SCALARS:
            yield f"#define sk_{name} {getattr(prelude, name)!r}"
        for name in ARRAYS:
            yield f"static const double sk_{name}[] = {{"
            yield from _rows(name)
            yield "};"

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        parameters = {arg.arg: ast.unparse(arg.annotation or node) for arg in node.args.args}
        constants = {name: type(getattr(prelude, name)).__name__ for name in SCALARS}
        signature = ", ".join(self._TYPES[kind] + name for name, kind in parameters.items())
        declared = parameters | constants
        # The body goes first, since translating it finds the local variables and their types.
        self.types = dict(declared)
        body = list(self.block(node.body))
        variables = {name: kind for name, kind in self.types.items() if name not in declared}

        yield f"/* {_summary(node)} */"
        yield f"static double sk_{node.name}({signature}) {{"
        yield from self._declarations(variables)
        yield from body
        yield "}"

    def _declarations(self, variables: dict[str, str]) -> Iterator[str]:
        """A line for the ints and one for the doubles, from the Python type of each variable."""
        for kind in ("int", "float"):
            zeroed = [f"{name} = 0" for name, found in variables.items() if found == kind]
            if zeroed:
                yield f"    {self._TYPES[kind]}{', '.join(zeroed)};"

    def _whole(self, node: ast.expr) -> bool:
        """Whether Python would give this expression an integer value."""
        match node:
            case ast.Constant(value):
                return isinstance(value, int)
            case ast.Name(name):
                return self.types.get(name) == "int"
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Mod(), right) | ast.IfExp(_, left, right):
                return self._whole(left) and self._whole(right)
            case ast.Call(ast.Name(name), args):
                return name == "int" or (name in ("min", "max") and all(map(self._whole, args)))
        return False

    def statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("zeros"), [size])):
                yield f"double {name}[{self.expr(size)}];"
                yield f"for (int slot = 0; slot < {self.expr(size)}; slot++) {name}[slot] = 0.0;"
                return
            case ast.Assign([ast.Name(name)], value):
                self.types.setdefault(name, "int" if self._whole(value) else "float")
        yield from super().statement(node)

    def loop(self, name: str, start: str, stop: str, step: str) -> str:
        self.types.setdefault(name, "int")
        return f"for ({name} = {start}; {name} < {stop}; {name} += {step}) {{"

    def expr(self, node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                return f"pow({self.expr(left)}, {self.expr(right)})"
            case ast.BinOp(left, ast.Div(), right) if self._whole(left) and self._whole(right):
                return f"(double){self.inner(left)} / {self.inner(right)}"
            case ast.IfExp(test, body, otherwise):
                return f"{self.inner(test)} ? {self.inner(body)} : {self.inner(otherwise)}"
            case ast.Subscript(array, index):
                return f"{self.expr(array)}[{self.expr(index)}]"
        return super().expr(node)


class R(_Translator):
    """Base R, whose vectors count from 1."""

    calls: ClassVar = {
        "exp": "exp",
        "log": "log",
        "log1p": "log1p",
        "sqrt": "sqrt",
        "abs": "abs",
        "max": "max",
        "min": "min",
        "int": "trunc",
        "zeros": "numeric",
    }

    def constants(self) -> Iterator[str]:
        yield "sk_INF = Inf"
        for name in SCALARS:
            yield f"sk_{name} = {getattr(prelude, name)!r}"
        for name in ARRAYS:
            yield f"sk_{name} = c("
            yield from _rows(name)
            yield ")"

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        yield f"# {_summary(node)}"
        yield f"sk_{node.name} = function({', '.join(arg.arg for arg in node.args.args)}) {{"
        yield from self.block(node.body)
        yield "}"

    def loop(self, name: str, start: str, stop: str, step: str) -> str:
        """By `seq_len`, since R's other sequences are never empty."""
        count = f"max(0, ceiling(({stop} - {start}) / {step}))"
        return f"for ({name} in {start} + {step} * (seq_len({count}) - 1)) {{"

    def expr(self, node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                return f"{self.inner(left)} ^ {self.inner(right)}"
            case ast.BinOp(left, ast.Mod(), right):
                return f"{self.inner(left)} %% {self.inner(right)}"
            case ast.IfExp(test, body, otherwise):
                return f"if ({self.expr(test)}) {self.inner(body)} else {self.inner(otherwise)}"
            case ast.Subscript(array, index):
                return f"{self.expr(array)}[{self.inner(index)} + 1]"
        return super().expr(node)
