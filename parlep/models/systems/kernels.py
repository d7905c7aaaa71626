"""Source of the linear solve of a general system. One kernel serves any numbers of fields and stages."""

# Row f·s + j of `block` is stage j of field f. `scratch` holds WIDTH modes: y in that order, then one right side.
SYSTEM_SOLVE = '''@kernel(
    "void(c16[:, :], c16[:, :], c16[:, :], c16[:, :], c16[:, ::1], c16[:, ::1], c16[:, ::1], f8[:, ::1], f8)"
)
def solve(block, start, inverses, scratch, F, T, Q, M, weight):
    """block ← Q y, where y_j = inverse_j ((F r)_j - M Σ_{l>j} T_jl y_l) and r = block + weight·start e₀."""
    n, s, count, zero = len(M), len(T), block.shape[1], join(0.0, 0.0)
    for i in range(0, count, WIDTH):
        left = count - i
        for f in range(n):
            store(block, f * s, i, left, load(block, f * s, i, left) + weight * load(start, f, i, left))
        for j in range(s - 1, -1, -1):
            for f in range(n):
                r = zero
                for l in range(s):
                    r += join(F[j, l].real, F[j, l].imag) * load(block, f * s + l, i, left)
                for g in range(n):
                    if M[f, g] != 0.0:
                        for l in range(j + 1, s):
                            r += join(T[j, l].real, T[j, l].imag) * (-M[f, g] * load(scratch, g * s + l, 0, WIDTH))
                store(scratch, n * s + f, 0, WIDTH, r)
            for f in range(n):
                r = zero
                for g in range(n):
                    r += load(inverses, (j * n + f) * n + g, i, left) * load(scratch, n * s + g, 0, WIDTH)
                store(scratch, f * s + j, 0, WIDTH, r)
        for f in range(n):
            for j in range(s):
                r = zero
                for l in range(s):
                    r += join(Q[j, l].real, Q[j, l].imag) * load(scratch, f * s + l, 0, WIDTH)
                store(block, f * s + j, i, left, r)'''
