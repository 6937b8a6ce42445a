"""What Numba's dispatcher calls to compile a kernel. It borrows private parts of Numba."""

from __future__ import annotations

import contextlib
import logging
from collections import defaultdict
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import bytecode, codegen, compiler, config, environment, funcdesc, targetconfig

from convexmed.solvers.translation.entry import write_entry
from convexmed.solvers.translation.operations import Operations
from convexmed.solvers.translation.paths import Widened
from convexmed.solvers.translation.statements import Guesses, Walk

log = logging.getLogger(__name__)


class Pipeline(compiler.Compiler):
    def compile_extra(self, func: FunctionType) -> Any:
        try:
            if not config.BOUNDSCHECK:  # type: ignore[attr-defined]
                flags = self.state.flags.copy()
                flags.nrt = False
                with targetconfig.ConfigStack().enter(flags):
                    return _translated(
                        func, self.state.args, self.state.targetctx.subtarget(enable_nrt=False)
                    )
        except Exception:
            log.debug("%s is left to Numba's own front end", func.__qualname__, exc_info=True)
        return super().compile_extra(func)


class _Library(codegen.JITCodeLibrary):
    """Optimises once. Numba's two rounds before that serve to prune the counting of references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager = self._codegen._module_pass_manager()
        passes, *builder = manager if isinstance(manager, tuple) else [manager]  # it is alone in Numba 0.60
        passes.run(self._final_module, *builder)


def _translated(function: FunctionType, kinds: tuple[Any, ...], context: Any) -> Any:
    guesses: Guesses = defaultdict(dict)
    while True:
        with contextlib.suppress(Widened):
            library = _Library(context.codegen(), function.__qualname__)
            library.enable_object_caching()
            with context.push_code_library(library):
                description = _write(function, kinds, context, library, guesses)
            break
    names = environment.Environment.from_fndesc(description)
    entry = context.get_executable(library, description, names)
    context.insert_user_function(entry, description, [library])
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=entry,
        library=library,
        signature=description.restype(*kinds),
        objectmode=False,
        lifted=(),
        fndesc=description,
        environment=names,
        metadata={},
        reload_init=[],
    )


def _write(
    function: FunctionType, kinds: tuple[Any, ...], context: Any, library: Any, guesses: Guesses
) -> Any:
    """Add the kernel to the library, and describe it. The guess numbered −1 is at its result."""
    identity, returned = bytecode.FunctionIdentity.from_function(function), guesses[-1].get("", types.none)
    description = funcdesc.FunctionDescriptor(
        True, function.__module__, function.__qualname__, identity.unique_name, "", None, returned, None,
        identity.arg_names, (), context.mangler, tuple(kinds), abi_tags=["walked"], uid=identity.unique_id,
    )  # fmt: skip
    module = library.create_ir_module(identity.unique_name)
    context.declare_env_global(module, context.get_env_name(description))
    builder = ir.IRBuilder(context.declare_function(module, description).append_basic_block())
    operations = Operations(context, builder)
    codes = context.call_conv.decode_arguments(builder, kinds, builder.function)
    arguments = [operations.value(*each) for each in zip(kinds, codes, strict=True)]
    result = Walk(operations, guesses).call(function, arguments)
    if result.kind != returned:
        if not isinstance(result.kind, types.Number | types.Boolean):
            raise NotImplementedError(f"a result of type {result.kind}")
        guesses[-1][""] = result.kind
        raise Widened
    context.call_conv.return_value(builder, context.get_return_value(builder, returned, result.code))
    write_entry(context, description, builder.function)
    context.post_lowering(module, library)
    library.add_ir_module(module)
    return description
