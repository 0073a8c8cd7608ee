"""The restricted Python of the stable formulas, printed as C99 or R. Anything outside the subset raises."""

import ast
from collections.abc import Iterator
from typing import ClassVar

from ..quadrature import prelude
from ..quadrature.targets import ARRAYS, SCALARS, array_literal, functions

_FUNCTIONS = ("exp", "log", "log1p", "sqrt", "abs", "max", "min", "int", "zeros")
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


class _KernelTranslator:
    """A translator of what C and R have in common: braces, infix operators, `if` and `while`."""

    calls: ClassVar[dict[str, str]]  # the language's names for the _FUNCTIONS, where they differ
    end = ""  # of a statement
    infinity: str
    scalar_template: str  # of the definition of a constant, from its name and its value
    array_template: str
    loop_template: str  # of the line that opens a loop over a rising range

    def __init__(self, in_pieces: bool = False) -> None:
        self.functions = functions(in_pieces)
        self.own = {function.name for function in self.functions}

    def source(self) -> str:
        """Return the tables, and then all the formulas."""
        lines = [self.scalar_template.format("INF", self.infinity)]
        lines += [self.scalar_template.format(name, getattr(prelude, name)) for name in SCALARS]
        lines += [self.array_template.format(name, array_literal(name)) for name in ARRAYS]
        for function in self.functions:
            lines += ["", *self.function(function)]
        return "\n".join(lines) + "\n"

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        raise NotImplementedError

    def block(self, body: list[ast.stmt]) -> Iterator[str]:
        """Yield the lines of these statements, indented."""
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
                yield self.loop_template.format(name=self.name(name), **self.bounds(args))
                yield from self.block(body)
                yield "}"
            case _:
                raise NotImplementedError(f"cannot translate {ast.unparse(node)}")

    def bounds(self, args: list[ast.expr]) -> dict[str, str]:
        """Return the start, stop and step of `range(*args)`."""
        roles = ["stop"] if len(args) == 1 else ["start", "stop", "step"]
        return {"start": "0", "step": "1"} | dict(zip(roles, map(self.inner, args), strict=False))

    def name(self, name: str) -> str:
        """Return a name in the language. Our own functions and constants take a prefix, to avoid the user's names."""
        if name == "_":
            return "unused"
        if name in self.own or name in (*SCALARS, *ARRAYS, "INF"):
            return f"sk_{name}"
        return name

    def inner(self, node: ast.expr) -> str:
        """Return the code of an operand. Its brackets make the language's rules of precedence irrelevant."""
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
            case ast.Call(ast.Name(name), args) if name in self.own or name in _FUNCTIONS:
                return f"{self.calls.get(name, self.name(name))}({', '.join(map(self.expr, args))})"
        raise NotImplementedError(f"cannot translate {ast.unparse(node)}")


def _summary(node: ast.FunctionDef) -> str:
    """Return the first line of a function's docstring."""
    docstring = ast.get_docstring(node) or ""
    return docstring.splitlines()[0]


class C(_KernelTranslator):
    """The translator to C99. A local variable is an int or a double according to the first value that it is given."""

    calls: ClassVar = {"abs": "fabs", "max": "fmax", "min": "fmin", "int": "(int)"}
    infinity = "HUGE_VAL"
    scalar_template = "#define sk_{} {}"
    array_template = "static const double sk_{}[] = {{\n{}\n}};"
    loop_template = "for ({name} = {start}; {name} < {stop}; {name} += {step}) {{"
    end = ";"
    _TYPES: ClassVar = {"float": "double ", "int": "int ", "Array": "const double *"}

    types: dict[str, str]  # the Python type of each name met so far in the function at hand

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        parameters = {arg.arg: ast.unparse(arg.annotation or node) for arg in node.args.args}
        constants = {name: type(getattr(prelude, name)).__name__ for name in SCALARS}
        signature = ", ".join(self._TYPES[python_type] + name for name, python_type in parameters.items())
        declared = parameters | constants
        # The body goes first, since translating it finds the local variables and their types.
        self.types = dict(declared)
        body = list(self.block(node.body))
        variables = {name: python_type for name, python_type in self.types.items() if name not in declared}

        yield f"/* {_summary(node)} */"
        yield f"static double sk_{node.name}({signature}) {{"
        yield from self._declarations(variables)
        yield from body
        yield "}"

    def _declarations(self, variables: dict[str, str]) -> Iterator[str]:
        """Yield a line for the ints and one for the doubles, from the Python type of each variable."""
        for python_type in ("int", "float"):
            zeroed = [f"{name} = 0" for name, own_type in variables.items() if own_type == python_type]
            if zeroed:
                yield f"    {self._TYPES[python_type]}{', '.join(zeroed)};"

    def _is_integer(self, node: ast.expr) -> bool:
        """Return whether Python would give this expression an integer value."""
        match node:
            case ast.Constant(value):
                return isinstance(value, int)
            case ast.Name(name):
                return self.types.get(name) == "int"
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Mod(), right) | ast.IfExp(_, left, right):
                return self._is_integer(left) and self._is_integer(right)
            case ast.Call(ast.Name(name), args):
                return name == "int" or (name in ("min", "max") and all(map(self._is_integer, args)))
        return False

    def statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("zeros"), [size])):
                yield f"double {name}[{self.expr(size)}];"
                yield f"for (int slot = 0; slot < {self.expr(size)}; slot++) {name}[slot] = 0.0;"
                return
            case ast.Assign([ast.Name(name)], value):
                self.types.setdefault(name, "int" if self._is_integer(value) else "float")
            case ast.For(ast.Name(name)):
                self.types.setdefault(self.name(name), "int")
        yield from super().statement(node)

    def expr(self, node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                return f"pow({self.expr(left)}, {self.expr(right)})"
            case ast.BinOp(left, ast.Div(), right) if self._is_integer(left) and self._is_integer(right):
                return f"(double){self.inner(left)} / {self.inner(right)}"
            case ast.IfExp(test, body, otherwise):
                return f"{self.inner(test)} ? {self.inner(body)} : {self.inner(otherwise)}"
            case ast.Subscript(array, index):
                return f"{self.expr(array)}[{self.expr(index)}]"
        return super().expr(node)


class R(_KernelTranslator):
    """The translator to base R, whose vectors count from 1."""

    calls: ClassVar = {"int": "trunc", "zeros": "numeric"}
    infinity = "Inf"
    scalar_template = "sk_{} = {}"
    array_template = "sk_{} = c(\n{}\n)"
    # It takes `seq_len`, since R's other sequences are never empty.
    loop_template = "for ({name} in {start} + {step} * (seq_len(max(0, ceiling(({stop} - {start}) / {step}))) - 1)) {{"

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        yield f"# {_summary(node)}"
        yield f"sk_{node.name} = function({', '.join(arg.arg for arg in node.args.args)}) {{"
        yield from self.block(node.body)
        yield "}"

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
