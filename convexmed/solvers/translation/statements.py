"""The statements of a kernel, with each helper written out where it is called."""

from __future__ import annotations

import ast
import operator
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import count
from types import FunctionType
from typing import Any

from numba import types

from convexmed.solvers.cache import source_text
from convexmed.solvers.translation.expressions import OPERATORS, Expressions
from convexmed.solvers.translation.operations import Operations, Value
from convexmed.solvers.translation.paths import LoopHead, Meeting, Names

# No variable can have these names.
_RESULT, _COUNTER = "the result", "the counter {}"

Guesses = defaultdict[int, dict[str, Any]]
"""For each loop, in the order in which they are met, the types at its head that are known to widen."""


class Walk:
    """One attempt at a kernel."""

    def __init__(self, operations: Operations, guesses: Guesses) -> None:
        self.operations, self.guesses, self.loops = operations, guesses, count()

    def call(self, function: FunctionType, arguments: list[Value]) -> Value:
        code = function.__code__
        definition = _definitions(source_text(code.co_filename))[code.co_name, code.co_firstlineno]
        if definition.args.vararg or definition.args.kwonlyargs or code.co_cellvars:
            raise NotImplementedError(code.co_name)
        names = dict(zip(code.co_varnames[: code.co_argcount], arguments, strict=True))
        return _Call(self, function).result(definition.body, names)


@cache
def _definitions(text: bytes) -> dict[tuple[str, int], ast.FunctionDef]:
    found, todo = {}, [*ast.parse(text).body]
    while todo:
        if isinstance(node := todo.pop(), ast.FunctionDef):
            found[node.name, min([node.lineno, *(each.lineno for each in node.decorator_list)])] = node
            todo += node.body
    return found


@cache
def _assigned(node: ast.AST) -> frozenset[str]:
    if isinstance(node, ast.expr) and not isinstance(getattr(node, "ctx", None), ast.Store):
        return frozenset()
    if isinstance(node, ast.Name):
        return frozenset([node.id])
    return frozenset().union(*map(_assigned, ast.iter_child_nodes(node)))


class _Call:
    """Each method takes the names that hold before, and gives those after, or None if the path has ended."""

    def __init__(self, walk: Walk, function: FunctionType) -> None:
        self._walk, self._operations = walk, walk.operations
        self._expressions = Expressions(walk.operations, function, walk.call)
        self._end = Meeting(walk.operations)
        self._loops: list[tuple[Meeting, Meeting]] = []  # where `continue` and `break` lead

    def result(self, body: list[ast.stmt], names: Names) -> Value:
        self._block([*body, ast.Return(None)], names)
        return (self._end.resume() or {})[_RESULT]

    def _block(self, body: list[ast.stmt], names: Names) -> Names | None:
        after: Names | None = dict(names)
        for node in body:
            if after is not None:
                after = self._statement(node, after)
        return after

    def _statement(self, node: ast.stmt, names: Names) -> Names | None:
        operations, of = self._operations, self._expressions.value
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                of(value, names)
            case ast.Assign(targets, value):
                result = of(value, names)
                for target in targets:
                    self._assign(target, result, names)
            case ast.AugAssign(target, sign, value):
                read, write = self._place(target, names)
                if isinstance((old := read()).kind, types.Array):
                    raise NotImplementedError(ast.unparse(node))
                write(operations.call(OPERATORS[type(sign)], old, of(value, names)))
            case ast.If(test, yes, no):
                meeting = Meeting(operations)
                for holds in operations.fork(self._expressions.truth(test, names)):
                    meeting.join(self._block(yes if holds else no, names))
                return meeting.resume()
            case ast.While(test, body, []):
                return self._loop(
                    self._head(node, names), lambda now: self._expressions.truth(test, now), body
                )
            case ast.For(orelse=[]):
                return self._for(node, names)
            case ast.Continue() | ast.Break():
                self._loops[-1][isinstance(node, ast.Break)].join(names)
                return None
            case ast.Return(value):
                self._end.join({_RESULT: of(value, names)})
                return None
            case _:
                raise NotImplementedError(ast.unparse(node))
        return names

    def _assign(self, target: ast.expr, value: Value, names: Names) -> None:
        if isinstance(target, ast.Tuple):
            for each, part in zip(target.elts, value.parts or (), strict=True):
                self._assign(each, part, names)
        else:
            self._place(target, names)[1](value)

    def _place(self, target: ast.expr, names: Names) -> tuple[Callable[[], Value], Callable[[Value], None]]:
        """How to read a target, and how to write it."""
        operations, of = self._operations, self._expressions.value
        match target:
            case ast.Name(name):
                return lambda: names[name], lambda new: names.update({name: new})
            case ast.Attribute(owner, name):
                field = of(owner, names), name
                return lambda: operations.attribute(*field), lambda new: operations.set_attribute(*field, new)
            case ast.Subscript(whole, index):
                item = of(whole, names), of(index, names)
                return lambda: operations.item(*item), lambda new: operations.set_item(*item, new)
        raise NotImplementedError(ast.unparse(target))

    def _head(self, loop: ast.AST, names: Names, *more: str) -> LoopHead:
        guesses = self._walk.guesses[next(self._walk.loops)]
        return LoopHead(self._operations, names, {*_assigned(loop), *more}, guesses)

    def _loop(
        self,
        head: LoopHead,
        goes_on: Callable[[Names], Any],
        body: list[ast.stmt],
        begin: Callable[[Names], None] = lambda _: None,
    ) -> Names | None:
        again, done = Meeting(self._operations), Meeting(self._operations)
        self._loops.append((again, done))
        for holds in self._operations.fork(goes_on(head.names)):
            names = dict(head.names)
            if not holds:
                done.join(names)
                continue
            begin(names)
            again.join(self._block(body, names))
            if (after := again.resume()) is not None:
                head.repeat(after)
        self._loops.pop()
        return done.resume()

    def _for(self, node: ast.For, names: Names) -> Names | None:
        """Over a range, or the items of an array or tuple."""
        operations, builder, of = self._operations, self._operations.builder, self._expressions.value
        whole = None
        if isinstance(node.iter, ast.Call) and of(node.iter.func, names).known is range:
            limits = [of(each, names) for each in node.iter.args]
        else:
            whole = of(node.iter, names)
            limits = [operations.call(len, whole)]
        kind = operations.signature(range, tuple(each.kind for each in limits))[1].return_type.dtype
        zero, one = operations.constant(0), operations.constant(1)
        limits = [zero, *limits, one] if len(limits) == 1 else [*limits, one][:3]
        start, stop, step = (operations.code(each, kind) for each in limits)
        counter = _COUNTER.format(len(self._loops))
        if not limits[2].known:
            with builder.if_then(builder.icmp_signed("==", step, step.type(0)), likely=False):
                operations.context.call_conv.return_user_exc(
                    builder, ValueError, ("range() has a step of 0",)
                )

        def goes_on(now: Names) -> Any:
            at, end = now[counter], Value(kind, stop)
            below, above = (operations.call(sign, at, end).code for sign in (operator.lt, operator.gt))
            return builder.select(builder.icmp_signed(">", step, step.type(0)), below, above)

        def begin(now: Names) -> None:
            at = now[counter]
            now[counter] = Value(kind, builder.add(at.code, step, flags=["nsw"] * kind.signed))
            self._assign(node.target, at if whole is None else operations.item(whole, at), now)

        head = self._head(node, names | {counter: Value(kind, start)}, counter)
        return self._loop(head, goes_on, node.body, begin)
