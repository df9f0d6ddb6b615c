"""Arithmetic on parameters. An expression is parsed into known operations, and never run as code."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Self

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, suggest
from rmopt.base.tracing import number, value_of

Scope = Mapping[str, Any]  # each parameter's value: a number, or a `Traced`
Tree = Any  # a number, a parameter's name, or a tuple of an operation's name and its operands

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?P<unit>[ijIJ](?!\w))?|(?P<name>{NAME})"
)
_CONSTANTS = {"pi": np.pi, "i": 1j, "j": 1j}


def _power(base: Any, exponent: Any) -> Any:
    """NaN past the limit, which makes the candidate impossible."""
    return base ** np.where(np.abs(value_of(exponent)) <= limits.EXPONENT, exponent, np.nan)


def _of_degrees(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda degrees: function(degrees * (np.pi / 180))


_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "abs", "sin", "cos", "tan")},
    **{f"{name}d": _of_degrees(getattr(np, name)) for name in ("sin", "cos", "tan")},
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_OPERATIONS = _FUNCTIONS | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": _power,
}


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str] = field(compare=False)  # of the parameters in it
    _tree: Tree = field(compare=False)

    @classmethod
    def of_parameter(cls, name: str) -> Self:
        return cls(name, frozenset([name]), name)

    @classmethod
    def parse(cls, text: str, parameters: Collection[str]) -> Self:
        limits.check(len(text), limits.EXPRESSION_LENGTH, "characters in an expression")
        parser = _Parser(text, parameters)
        tree = parser.tree()
        return cls(text, frozenset(parser.used), tree)

    def __call__(self, scope: Scope) -> Any:
        """Where it has no value, as for 1/0, the result is not finite."""
        if isinstance(self._tree, str):
            return number(scope[self._tree])
        with np.errstate(all="ignore"):
            return number(_evaluate(self._tree, scope))

    def on_arrays(self, scope: Scope) -> Any:
        """For plain arrays, which stay plain."""
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, scope)


def _evaluate(tree: Tree, scope: Scope) -> Any:
    if isinstance(tree, tuple):
        return _OPERATIONS[tree[0]](*(_evaluate(operand, scope) for operand in tree[1:]))
    value = scope[tree] if isinstance(tree, str) else tree
    return np.array(value + 0.0)[()] if isinstance(value, int | float | complex) else value


def evaluated(value: Any, scope: Scope) -> Any:
    """Nested tables and lists, with each expression in them replaced by its value."""
    if isinstance(value, Expression):
        return value(scope)
    if isinstance(value, dict):
        return {key: evaluated(item, scope) for key, item in value.items()}
    return [evaluated(item, scope) for item in value] if isinstance(value, list) else value


def expressions_in(value: Any) -> list[Expression]:
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [found for item in items for found in expressions_in(item)]
    return [value] if isinstance(value, Expression) else []


class _Parser:
    """Python's parser sees placeholders for all words and numbers, so that `lambda` or `λ` may be a name."""

    def __init__(self, text: str, parameters: Collection[str]) -> None:
        self._text, self._parameters = text, parameters
        self._tokens: list[Any] = []
        self.used: set[str] = set()

    def _placeholder(self, token: re.Match[str]) -> str:
        self._tokens.append(
            token["name"] or float(token["number"].replace("_", "")) * (1j if token["unit"] else 1)
        )
        return f" _{len(self._tokens) - 1} "

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._text!r} is not a number or an expression: {cause}")

    def tree(self) -> Tree:
        source = _TOKEN.sub(self._placeholder, self._text.replace("\u2212", "-").replace("^", "**"))
        if stray := re.search(r"[^-+*/(),\s_0-9]", source):
            raise self._fault(f"{stray[0]!r} has no meaning in one")
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._convert(ast.parse(" ".join(source.split()), mode="eval").body, 1)
        except (SyntaxError, RecursionError, MemoryError):
            raise self._fault('write it as in "2 * a + 10" or "13.03+0.033j", with no unit') from None

    def _convert(self, node: ast.expr, depth: int) -> Tree:
        limits.check(depth, limits.EXPRESSION_DEPTH, "levels in an expression")
        match node:
            case ast.Name(id=placeholder):
                return self._leaf(self._tokens[int(placeholder[1:])])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return "-" if isinstance(sign, ast.USub) else "+", 0.0, self._convert(operand, depth + 1)
            case ast.BinOp(left=left, op=kind, right=right) if type(kind) in _OPERATORS:
                operands = self._convert(left, depth + 1), self._convert(right, depth + 1)
                if isinstance(kind, ast.Pow) and isinstance(operands[1], float):
                    limits.check(operands[1], limits.EXPONENT, "as a power")
                return _OPERATORS[type(kind)], *operands
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                name = self._tokens[int(placeholder[1:])]
                if name not in _FUNCTIONS:
                    raise self._fault(f"{name!r} is no function; {suggest(name, _FUNCTIONS)}")
                if (len(arguments) < 2) if name in ("min", "max") else (len(arguments) != 1):
                    raise self._fault(f"{name} cannot take {len(arguments)} values")
                return name, *(self._convert(each, depth + 1) for each in arguments)
        raise self._fault("only + - * / ** and functions may be used")

    def _leaf(self, token: Any) -> Tree:
        if token in self._parameters:
            self.used.add(token)
        elif token in _CONSTANTS:
            return _CONSTANTS[token]
        elif isinstance(token, str):
            raise InputError(
                f"there is no parameter {token!r}, in {self._text!r}; {suggest(token, self._parameters)}"
            )
        return token
