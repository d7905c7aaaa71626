"""Three axes that the ranks cannot share evenly give what one rank gives."""

import pytest
from launch import field, parlep

CASE = """
[grid]
x = { min = -8, max = 8, points = 64 }
y = { min = -8, max = 8, points = 33 }
z = { min = -8, max = 8, points = 64 }
[equation]
potential = "(x^2 + y^2 + z^2)/2"
interaction = "n^2"
[initial]
psi = "exp(-((x - 1)^2 + y^2 + z^2)/2)"
[time]
step = 0.01
end = 0.02
order = 4
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uneven")
    (folder / "case.toml").write_text(CASE)
    parlep("run", folder / "case.toml", "--output", folder / "1")
    return folder


@pytest.mark.parametrize("ranks", [4, 6])
def test_uneven_pencils_match_one_rank(alone, ranks):
    parlep("run", alone / "case.toml", "--output", alone / str(ranks), ranks=ranks)
    assert abs(field(alone / str(ranks)) - field(alone / "1")).max() < 1e-13
