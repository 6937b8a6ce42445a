"""Typed values, and the LLVM code for one operation on them, by Numba's rules."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

from numba import types

_signatures: dict[tuple[Any, ...], tuple[Any, Any]] = {}
_NUMBERS = (types.Integer, types.Float, types.Boolean)


@dataclass(frozen=True, eq=False)
class Value:
    """A Numba type with its LLVM value, or for a tuple its parts. A module or function is only `known`."""

    kind: Any = None
    code: Any = None
    parts: tuple[Value, ...] | None = None
    known: Any = None


class Operations:
    """Writes through one builder. It counts no references, so nothing may allocate."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder, self.typing = context, builder, context.typing_context
        self._writers: dict[tuple[Any, ...], Any] = {}

    def value(self, kind: Any, code: Any) -> Value:
        if not isinstance(kind, types.BaseTuple):
            return Value(kind, code)
        kinds: Any = kind
        parts = (self.value(each, self.builder.extract_value(code, n)) for n, each in enumerate(kinds))
        return Value(kind, parts=tuple(parts))

    def constant(self, thing: Any) -> Value:
        if callable(thing) or isinstance(thing, ModuleType):
            return Value(known=thing)
        kind = self.typing.resolve_value_type(thing)
        if isinstance(thing, tuple):
            return Value(kind, parts=tuple(map(self.constant, thing)))
        return Value(kind, self.context.get_constant_generic(self.builder, kind, thing), known=thing)

    def gathered(self, parts: list[Value]) -> Value:
        return Value(types.BaseTuple.from_types([part.kind for part in parts]), parts=tuple(parts))

    def span(self, start: Value, stop: Value) -> Value:
        span = self.call(slice, start, stop)
        fixed = all(end.kind == types.none or type(end.known) is int for end in (start, stop))
        return replace(span, known=slice(start.known, stop.known)) if fixed else span

    def code(self, value: Value, kind: Any) -> Any:
        """The LLVM value, cast to a type."""
        code = value.code
        if value.parts is not None:
            parts = [self.code(part, part.kind) for part in value.parts]
            code = self.context.make_tuple(self.builder, value.kind, parts)
        return code if kind == value.kind else self.context.cast(self.builder, code, value.kind, kind)

    def truth(self, value: Value) -> Any:
        return value.code if value.kind == types.boolean else self.call(bool, value).code

    def fork(self, condition: Any) -> Iterator[bool]:
        """Go down the path on which an LLVM bit is set, and then down the other."""
        blocks = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.cbranch(condition, *blocks)
        for block, holds in zip(blocks, (True, False), strict=True):
            self.builder.position_at_end(block)
            yield holds

    def call(self, function: Any, *arguments: Value) -> Value:
        kinds = tuple(each.kind for each in arguments)
        if all(isinstance(kind, _NUMBERS) for kind in kinds):
            if function in (min, max) and len(kinds) > 1 and types.boolean not in kinds:
                return self._extreme(operator.lt if function is min else operator.gt, arguments)
            if function is int and len(kinds) == 1:
                kind = kinds[0] if isinstance(kinds[0], types.Integer) else types.intp
                return Value(kind, self.code(arguments[0], kind))
            if function is operator.pow and arguments[1].known == 2:
                kind = self.signature(function, kinds)[1].return_type
                return self.call(operator.mul, *[Value(kind, self.code(arguments[0], kind))] * 2)
        if function is len and isinstance(kinds[0], types.Array):
            return self.item(self.attribute(arguments[0], "shape"), self.constant(0))
        key = function, kinds
        callee, signature = self.signature(function, kinds)
        if key not in self._writers:
            self._writers[key] = self.context.get_function(callee, signature)
        codes = [self.code(*each) for each in zip(arguments, signature.args, strict=True)]
        return self.value(signature.return_type, self._writers[key](self.builder, codes))

    def signature(self, function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
        if (function, kinds) not in _signatures:
            callee = self.typing.resolve_value_type(function)
            _signatures[function, kinds] = callee, self.typing.resolve_function_type(callee, kinds, {})
        return _signatures[function, kinds]

    def attribute(self, owner: Value, name: str) -> Value:
        if owner.kind is None:
            return self.constant(getattr(owner.known, name))
        if owner.parts is not None:
            return owner.parts[owner.kind.fields.index(name)]
        if isinstance(owner.kind, types.Array) and name == "shape":
            return self.value(types.UniTuple(types.intp, owner.kind.ndim), self._member(owner, name))
        write = self.context.get_getattr(owner.kind, name)
        kind = self.typing.resolve_getattr(owner.kind, name)
        return self.value(kind, write(self.context, self.builder, owner.kind, owner.code, name))

    def set_attribute(self, owner: Value, name: str, value: Value) -> None:
        signature = self.typing.resolve_setattr(owner.kind, name, value.kind)
        write = self.context.get_setattr(name, signature)
        write(self.builder, (owner.code, self.code(value, signature.args[1])))

    def item(self, whole: Value, index: Value) -> Value:
        if whole.parts is not None and type(index.known) is int:
            return whole.parts[index.known]
        if whole.parts is not None and isinstance(index.known, slice):
            return self.gathered([*whole.parts[index.known]])
        if (address := self._address(whole, index)) is None:
            return self.call(operator.getitem, whole, index)
        kind = whole.kind.dtype
        return Value(kind, self.context.unpack_value(self.builder, kind, address))

    def set_item(self, whole: Value, index: Value, value: Value) -> None:
        address = self._address(whole, index) if isinstance(value.kind, _NUMBERS) else None
        if address is None or not whole.kind.mutable:
            self.call(operator.setitem, whole, index, value)
        else:
            kind = whole.kind.dtype
            self.context.pack_value(self.builder, kind, self.code(value, kind), address)

    def _member(self, array: Value, name: str) -> Any:
        return self.context.data_model_manager[array.kind].get(self.builder, array.code, name)

    def _address(self, array: Value, index: Value) -> Any:
        """Of one element of a C-ordered array, in a third of Numba's words. For all else it is None."""
        kind, indices, builder = array.kind, index.parts or (index,), self.builder
        if not (isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned):
            return None
        if len(indices) != kind.ndim or not all(isinstance(each.kind, types.Integer) for each in indices):
            return None
        flat, shape = None, self._member(array, "shape")
        for axis, each in enumerate(indices):
            at, length = self.code(each, types.intp), builder.extract_value(shape, axis)
            if each.kind.signed and (each.known is None or each.known < 0):
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, length), at)
            flat = at if flat is None else builder.add(builder.mul(flat, length), at)
        return builder.gep(self._member(array, "data"), [flat])

    def _extreme(self, beats: Any, values: tuple[Value, ...]) -> Value:
        best = values[0]
        for other in values[1:]:
            kind = self.typing.unify_types(best.kind, other.kind)
            old, new = (Value(kind, self.code(each, kind)) for each in (best, other))
            best = Value(kind, self.builder.select(self.call(beats, new, old).code, new.code, old.code))
        return best
