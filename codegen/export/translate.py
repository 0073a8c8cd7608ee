"""The restricted Python of the stable formulas, printed as C99 or R. Anything outside the subset raises."""

import ast
from collections.abc import Iterator
from typing import ClassVar

from .. import prelude
from ..targets import ARRAYS, SCALARS, functions

_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.And: "&&", ast.Or: "||",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
}  # fmt: skip


class _Translator:
    """What C and R have in common: braces, infix operators and if and while."""

    calls: ClassVar[dict[str, str]]
    end = ""

    def __init__(self) -> None:
        self.own = {function.name for function in functions()}

    def source(self) -> str:
        return (
            "\n".join(
                [*self.constants(), *(line for function in functions() for line in ("", *self.function(function)))]
            )
            + "\n"
        )

    def constants(self) -> Iterator[str]:
        raise NotImplementedError

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        raise NotImplementedError

    def block(self, body: list[ast.stmt]) -> Iterator[str]:
        for node in body:
            yield from ("    " + line for line in self.statement(node))

    def statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Expr(ast.Constant()):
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
                yield from (f"if ({self.expr(test)}) {{", *self.block(body))
                yield from ("} else {", *self.block(otherwise), "}") if otherwise else ("}",)
            case ast.While(test, body, []):
                yield from (f"while ({self.expr(test)}) {{", *self.block(body), "}")
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), args), body, []):
                bounds = [self.inner(arg) for arg in args]
                start, stop, step = [*["0"] * (len(bounds) == 1), *bounds, "1"][:3]
                yield from (self.loop(self.name(name), start, stop, step), *self.block(body), "}")
            case _:
                raise NotImplementedError(f"cannot translate {ast.unparse(node)}")

    def loop(self, name: str, start: str, stop: str, step: str) -> str:
        raise NotImplementedError

    def name(self, name: str) -> str:
        return "unused" if name == "_" else f"sk_{name}" if name in self.own or name.isupper() else name

    def inner(self, node: ast.expr) -> str:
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
                return f"{self.name(name) if name in self.own else self.calls[name]}({', '.join(map(self.expr, args))})"
        raise NotImplementedError(f"cannot translate {ast.unparse(node)}")


def _rows(name: str) -> Iterator[str]:
    values = getattr(prelude, name).tolist()
    for k in range(0, len(values), 4):
        yield "    " + ", ".join(map(repr, values[k : k + 4])) + "," * (k + 4 < len(values))


class C(_Translator):
    calls: ClassVar = {name: name for name in ("exp", "log", "log1p", "sqrt")} | {
        "abs": "fabs",
        "max": "fmax",
        "min": "fmin",
        "int": "(int)",
    }
    end = ";"
    _TYPES: ClassVar = {"float": "double ", "int": "int ", "Array": "const double *"}

    def constants(self) -> Iterator[str]:
        yield "#define sk_INF HUGE_VAL"
        yield from (f"#define sk_{name} {getattr(prelude, name)!r}" for name in SCALARS)
        for name in ARRAYS:
            yield from (f"static const double sk_{name}[] = {{", *_rows(name), "};")

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        self.types = {arg.arg: ast.unparse(arg.annotation or node) for arg in node.args.args}
        head = ", ".join(self._TYPES[kind] + name for name, kind in self.types.items())
        self.types |= {name: type(getattr(prelude, name)).__name__ for name in SCALARS}
        known = set(self.types)
        body = list(self.block(node.body))
        yield from (
            f"/* {(ast.get_docstring(node) or '').splitlines()[0]} */",
            f"static double sk_{node.name}({head}) {{",
        )
        for kind in ("int", "float"):
            if names := [name for name, found in self.types.items() if found == kind and name not in known]:
                yield f"    {self._TYPES[kind]}{', '.join(f'{name} = 0' for name in names)};"
        yield from (*body, "}")

    def _whole(self, node: ast.expr) -> bool:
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
    calls: ClassVar = {name: name for name in ("exp", "log", "log1p", "sqrt", "abs", "max", "min")} | {
        "int": "trunc",
        "zeros": "numeric",
    }

    def constants(self) -> Iterator[str]:
        yield "sk_INF = Inf"
        yield from (f"sk_{name} = {getattr(prelude, name)!r}" for name in SCALARS)
        for name in ARRAYS:
            yield from (f"sk_{name} = c(", *_rows(name), ")")

    def function(self, node: ast.FunctionDef) -> Iterator[str]:
        yield f"# {(ast.get_docstring(node) or '').splitlines()[0]}"
        yield f"sk_{node.name} = function({', '.join(arg.arg for arg in node.args.args)}) {{"
        yield from (*self.block(node.body), "}")

    def loop(self, name: str, start: str, stop: str, step: str) -> str:
        return f"for ({name} in {start} + {step} * (seq_len(max(0, ceiling(({stop} - {start}) / {step}))) - 1)) {{"

    def expr(self, node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, ast.Pow() | ast.Mod() as operator, right):
                return f"{self.inner(left)} {'^' if isinstance(operator, ast.Pow) else '%%'} {self.inner(right)}"
            case ast.IfExp(test, body, otherwise):
                return f"if ({self.expr(test)}) {self.inner(body)} else {self.inner(otherwise)}"
            case ast.Subscript(array, index):
                return f"{self.expr(array)}[{self.inner(index)} + 1]"
        return super().expr(node)
