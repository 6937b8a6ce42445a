"""The function by which Python enters a kernel.

Numba's is often longer than the kernel, since it checks each argument and counts references. The dispatcher
has checked the types already, and the caller holds the arguments until the kernel returns.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils


def write_entry(context: Any, description: Any, kernel: ir.Function) -> None:
    thing = context.get_value_type(types.pyobject)
    entry = ir.Function(
        kernel.module, ir.FunctionType(thing, [thing] * 3), description.llvm_cpython_wrapper_name
    )
    entry.attributes.add("noinline")
    entry.attributes.add("optnone")
    builder = ir.IRBuilder(entry.append_basic_block())
    python = context.get_python_api(builder)

    def unpacked(kind: Any, source: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, parts(kind, source))
        if isinstance(kind, types.Array):
            array = cgutils.alloca_once(builder, context.get_value_type(kind))
            python.numba_array_adaptor(source, builder.bitcast(array, python.voidptr))
            return builder.load(array)
        if isinstance(kind, types.Number | types.Boolean):
            return python.to_native_value(kind, source).value
        raise NotImplementedError(f"an argument of type {kind}")

    def parts(kinds: Any, source: Any) -> list[Any]:
        return [unpacked(kind, python.tuple_getitem(source, n)) for n, kind in enumerate(kinds)]

    arguments = parts(description.argtypes, entry.args[1])
    with builder.if_then(python.c_api_error(), likely=False):  # an integer was too large
        builder.ret(python.get_null_object())
    thread = python.save_thread()
    status, result = context.call_conv.call_function(
        builder, kernel, description.restype, description.argtypes, arguments, attrs=("noinline",)
    )
    python.restore_thread(thread)
    with builder.if_then(status.is_error, likely=False):
        python.err_set_string(
            "PyExc_ValueError", f"{description.qualname} was given a value that it cannot take"
        )
        builder.ret(python.get_null_object())
    nothing = description.restype == types.none
    builder.ret(python.make_none() if nothing else python.from_native_value(description.restype, result))
