"""A short way from a kernel's text to machine code.

Numba's own front end infers types from bytecode, and compiles and optimises each helper on its own only
to inline it. That is most of the wait. The kernels are plain loops, so one walk over their syntax can
write the same LLVM code. What an operation means is still Numba's word, and so are dispatch and the call
from Python. Whatever the walk does not know, Numba compiles in its usual way.
"""
