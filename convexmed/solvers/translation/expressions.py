"""The expressions of a kernel."""

from __future__ import annotations

import ast
import builtins
import operator
from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import types
from numba.extending import is_jitted

from convexmed.solvers.translation.operations import Operations, Value
from convexmed.solvers.translation.paths import Meeting, Names

OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Expressions:
    """Within one call of `function`. `inline` writes the call of another, and returns its result."""

    def __init__(self, operations: Operations, function: FunctionType, inline: Callable[..., Value]) -> None:
        self._operations, self._function, self._inline = operations, function, inline

    def value(self, node: ast.AST | None, names: Names) -> Value:
        operations = self._operations

        def of(part: ast.AST | None) -> Value:
            return self.value(part, names)

        match node:
            case ast.Name(name):
                return names[name] if name in self._function.__code__.co_varnames else self._global(name)
            case None:
                return operations.constant(None)
            case ast.Constant(constant):
                return operations.constant(constant)
            case ast.Attribute(owner, name):
                return operations.attribute(of(owner), name)
            case ast.UnaryOp(ast.Not(), operand):
                return Value(types.boolean, operations.builder.not_(self.truth(operand, names)))
            case ast.BinOp() | ast.UnaryOp() if (number := _folded(node)) is not None:
                return operations.constant(number)
            case ast.BinOp(left, sign, right):
                return operations.call(OPERATORS[type(sign)], of(left), of(right))
            case ast.UnaryOp(sign, operand):
                return operations.call(OPERATORS[type(sign)], of(operand))
            case ast.Compare(left, signs, others):
                return self._compare(of(left), signs, others, names)
            case ast.BoolOp(sign, operands):
                return self._logic(sign, operands, of)
            case ast.IfExp(test, yes, no):
                return self._choose(self.truth(test, names), lambda: of(yes), lambda: of(no))
            case ast.Tuple(parts):
                return operations.gathered([of(part) for part in parts])
            case ast.Slice(start, stop, None):
                return operations.span(of(start), of(stop))
            case ast.Subscript(whole, index):
                return operations.item(of(whole), of(index))
            case ast.Call(callee, given, []):
                function, arguments = of(callee).known, [of(each) for each in given]
                if is_jitted(function):
                    return self._inline(function.py_func, arguments)
                return operations.call(function, *arguments)
        raise NotImplementedError(ast.unparse(node))

    def truth(self, node: ast.AST, names: Names) -> Any:
        """An LLVM bit. In a condition, the operands of `and` and `or` need no common type."""
        if isinstance(node, ast.BoolOp):
            return self._logic(
                node.op, node.values, lambda n: Value(types.boolean, self.truth(n, names))
            ).code
        return self._operations.truth(self.value(node, names))

    def _global(self, name: str) -> Value:
        function = self._function
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        scope = function.__globals__ if name in function.__globals__ else vars(builtins)
        return self._operations.constant(cells[name].cell_contents if name in cells else scope[name])

    def _compare(self, left: Value, signs: list[ast.cmpop], others: list[ast.expr], names: Names) -> Value:
        right = self.value(others[0], names)
        holds = self._operations.call(OPERATORS[type(signs[0])], left, right)
        if len(signs) == 1:
            return holds
        return self._choose(
            self._operations.truth(holds),
            lambda: self._compare(right, signs[1:], others[1:], names),
            lambda: holds,
        )

    def _logic(self, sign: ast.boolop, operands: list[ast.expr], of: Callable[[ast.expr], Value]) -> Value:
        first = of(operands[0])
        if len(operands) == 1:
            return first
        ways = [lambda: self._logic(sign, operands[1:], of), lambda: first]
        return self._choose(
            self._operations.truth(first), *(ways if isinstance(sign, ast.And) else ways[::-1])
        )

    def _choose(self, condition: Any, *ways: Callable[[], Value]) -> Value:
        meeting = Meeting(self._operations)
        for way, _ in zip(ways, self._operations.fork(condition), strict=True):
            meeting.join({"": way()})
        return (meeting.resume() or {})[""]


def _folded(node: ast.AST) -> Any:
    """The value of a formula of plain numbers, which Python works out before Numba sees it."""
    match node:
        case ast.Constant(int() | float() as number):
            return number
        case ast.UnaryOp(ast.USub() | ast.Invert() as sign, operand) if (a := _folded(operand)) is not None:
            return OPERATORS[type(sign)](a)
        case ast.BinOp(left, sign, right) if (b := _folded(right)) is not None:
            return None if (a := _folded(left)) is None else OPERATORS[type(sign)](a, b)
    return None
