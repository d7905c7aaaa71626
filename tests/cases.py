"""The case that the reader's tests vary. They share its form, and so its compiled kernels."""

from parlep.case import loads

CASE = """\
# A cloud in a trap
[parameters]
g = 5

[grid]
x = { min = -8, max = 8, points = 64 }
nyquist = "keep"

[equation]
potential = "x^2/2"
interaction = "g/2 * n^2"

[initial]
psi = "exp(-(x - 0.5)^2/2) / pi^0.25"

[time]
step = 0.01
end = 0.05
order = 4
method = "crk"

[solver]
kind = "fixed-point"
tolerance = "round-off"

[output]
local_energy = false
"""

WAVE = """\
[grid]
x = { min = -20, max = 20, points = 64 }

[equation]
kind = "multisymplectic"
fields = ["u", "v", "w"]
M = [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
K = [[0, 0, 1], [0, 0, 0], [-1, 0, 0]]
S = "(v^2 - w^2)/2 + 1 - cos(u)"

[initial]
u = "sech(x)"
v = 0

[time]
step = 0.1
end = 1
"""


def edited(old, new, text=CASE):
    assert text.count(old) == 1
    return text.replace(old, new)


def case_with(*overrides, text=CASE):
    return loads(text, overrides)


def settings(case):
    """All that a case sets outside its physics."""
    return case.step, case.end, case.method().table(), case.solver(), case.output


def advanced(case, steps=3):
    sim = case.simulation()
    for _ in range(steps):
        sim.advance()
    return sim
