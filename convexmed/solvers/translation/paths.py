"""Where paths through a kernel meet. A name gets the type that holds its values on all of them."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from convexmed.solvers.translation.operations import Operations, Value

Names = dict[str, Value]


class Widened(Exception):
    """A type was guessed too narrow. The guess has been mended, and the walk must begin again."""


class Meeting:
    """A point further on, which is written once all paths to it are known."""

    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._paths: list[tuple[Any, Names]] = []

    def join(self, names: Names | None) -> None:
        """End the present path here. None stands for a path that has ended already."""
        if names is not None:
            self._paths.append((self._operations.builder.block, dict(names)))

    def resume(self) -> Names | None:
        """Go on from here, with the names that every path has set."""
        operations, builder = self._operations, self._operations.builder
        if not self._paths:
            return None
        names, kinds = {}, {}
        for name, first in self._paths[0][1].items():
            values = [path[name] for _, path in self._paths if name in path]
            if len(values) < len(self._paths):
                continue
            if all(value is first for value in values):
                names[name] = first
            elif (kind := _common(operations, [value.kind for value in values])) is not None:
                kinds[name] = kind
        block, arrivals = builder.append_basic_block(), []
        for end, path in self._paths:
            builder.position_at_end(end)
            codes = {name: operations.code(path[name], kind) for name, kind in kinds.items()}
            arrivals.append((builder.block, codes))
            builder.branch(block)
        builder.position_at_end(block)
        return names | _Phis(operations, kinds, arrivals).names


class LoopHead:
    """A point that later paths come back to. `guesses` has the types that earlier walks found there."""

    def __init__(self, operations: Operations, names: Names, changing: set[str], guesses: dict) -> None:
        self._operations, self._guesses, builder = operations, guesses, operations.builder
        entering = {name: names[name].kind for name in sorted(changing) if name in names}
        kinds = {
            name: _common(operations, [kind, guesses.get(name, kind)]) for name, kind in entering.items()
        }
        self._kinds = {name: kind for name, kind in kinds.items() if kind is not None}
        codes = self._codes(names)
        before, self._block = builder.block, builder.append_basic_block()
        builder.branch(self._block)
        builder.position_at_end(self._block)
        self._phis = _Phis(operations, self._kinds, [(before, codes)])
        self.names = {name: value for name, value in names.items() if name not in changing} | self._phis.names

    def repeat(self, names: Names) -> None:
        wider = {
            name: _common(self._operations, [kind, names[name].kind]) if name in names else None
            for name, kind in self._kinds.items()
        }
        if wider != self._kinds:
            self._guesses.update(wider)
            raise Widened
        codes = self._codes(names)
        self._phis.add(self._operations.builder.block, codes)
        back = self._operations.builder.branch(self._block)
        back.set_metadata("llvm.loop", _not_unrolled(back.module))

    def _codes(self, names: Names) -> dict[str, Any]:
        return {name: self._operations.code(names[name], kind) for name, kind in self._kinds.items()}


class _Phis:
    """LLVM's way of saying that a value depends on the block that came before."""

    def __init__(
        self, operations: Operations, kinds: dict[str, Any], arrivals: list[tuple[Any, dict]]
    ) -> None:
        context, builder = operations.context, operations.builder
        self._phis = {name: builder.phi(context.get_value_type(kind)) for name, kind in kinds.items()}
        self.names = {name: operations.value(kinds[name], phi) for name, phi in self._phis.items()}
        for block, codes in arrivals:
            self.add(block, codes)

    def add(self, block: Any, codes: dict[str, Any]) -> None:
        for name, phi in self._phis.items():
            phi.add_incoming(codes[name], block)


def _not_unrolled(module: Any) -> Any:
    """Copies of a loop of unknown length would double the time to compile, and the kernels run no faster."""
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = hints, module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    return hints


def _common(operations: Operations, kinds: list[Any]) -> Any:
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    return None if None in kinds else operations.typing.unify_types(*kinds)
