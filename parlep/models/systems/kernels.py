"""The kernel of a general system's linear solve."""

from parlep.codegen.passes import Kernel

# Row f·s + j of `block` is stage j of field f. The scratch y is in that order too, followed by one right side.
_BODY = """n = len(M)
s = len(T)
y = scratch(n * s + n)
for f in range(n):
    block[f * s] += weight * start[f]
for j in range(s - 1, -1, -1):
    for f in range(n):
        r = times_i(spread(0.0))
        for l in range(s):
            r += F[j, l] * block[f * s + l]
        for g in range(n):
            if coupled[f, g]:
                for l in range(j + 1, s):
                    r += T[j, l] * (-M[f, g] * y[g * s + l])
        y[n * s + f] = r
    for f in range(n):
        r = times_i(spread(0.0))
        for g in range(n):
            r += inverses[(j * n + f) * n + g] * y[n * s + g]
        y[f * s + j] = r
for f in range(n):
    for j in range(s):
        r = times_i(spread(0.0))
        for l in range(s):
            r += Q[j, l] * y[f * s + l]
        block[f * s + j] = r"""

SYSTEM_SOLVE = Kernel(
    "solve",
    "block ← Q y, where y_j = inverse_j ((F r)_j - M Σ_{l>j} T_jl y_l) and r = block + weight·start e₀.",
    _BODY.splitlines(),
)
