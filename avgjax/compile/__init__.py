"""How a pure JAX function is made fast on a CPU. Nothing here knows an orbit.

XLA dispatches each small fused loop by itself, which for a flight costs ten times the arithmetic.
A `Kernel` is traced by JAX as usual, and its jaxpr becomes one native function:

    translate → graph → schedule → emit → program, kept by `cache` and called from XLA by `bridge`
"""
