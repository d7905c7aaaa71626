"""Kernel lines for the matrix X_jl = ∫ P_j I_l, which has 1/2 in its corner, ξ_j below the diagonal and -ξ_j above."""


def xi(j: int) -> float:
    return 0.5 / (4 * j * j - 1) ** 0.5


def solve_lines(s: int, diagonal: str) -> list[str]:
    """Lines that replace r_j by the solution of (diagonal + i a X) x = r, by Thomas's method. No pivot can vanish."""
    lines = [f"g0 = reciprocal({diagonal} + times_i(0.5 * a))", "r0 = g0 * r0"]
    for j in range(1, s):
        lines += [
            f"b{j} = {xi(j)!r} * a",
            f"g{j} = reciprocal({diagonal} - b{j} * b{j} * g{j - 1})",
            f"r{j} = g{j} * (r{j} - b{j} * times_i(r{j - 1}))",
        ]
    return lines + [f"r{j - 1} += b{j} * g{j - 1} * times_i(r{j})" for j in range(s - 1, 0, -1)]


def product(s: int, j: int) -> str:
    """Row j of X r."""
    below = f"{xi(j)!r} * r{j - 1}" if j else "0.5 * r0"
    return f"{below} - {xi(j + 1)!r} * r{j + 1}" if j + 1 < s else below
