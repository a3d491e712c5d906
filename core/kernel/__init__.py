"""The compiled dynamic programme that aligns pairs of curves.

The modules are best read in this order:

- `srvf` turns a curve into its square-root velocity function, the form in which curves are compared.
- `alignment` finds the best warps and the distances. The rest of the package calls the kernel through it.
- `lattice` defines the dynamic programme, and generates the SIMD code that runs it.
- `simd` generates the SIMD code that prepares its input and reads its output.
- `vectors` holds the helpers with which those two modules write LLVM code.
- `jit` compiles functions with Numba and caches the machine code.
"""
