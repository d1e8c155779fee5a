import numpy as np
import pytest
import scipy.sparse as sp

from sdpgrid import InputError, Problem, formats


@pytest.fixture
def read(tmp_path):
    """Read text or bytes through a file whose name says nothing."""

    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return formats.read(path, **options)

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The message for content that must be refused: one line, which begins with the file."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        message = str(caught.value)
        assert message.startswith(str(tmp_path / "input"))
        assert len(message.splitlines()) == 1
        return message.removeprefix(str(tmp_path / "input"))

    return refusal


@pytest.fixture(scope="session")
def mixed_problem():
    """Bounded and strictly feasible, with a dense and a sparse block and both linear kinds."""
    rng = np.random.default_rng(0)
    full = [matrix + matrix.T for matrix in rng.standard_normal((3, 3, 3))]
    thin = [sp.diags_array([[v], [v]], offsets=[3, -3], shape=(4, 4)) for v in rng.random(3)]
    return Problem(
        rng.standard_normal(3),
        [np.eye(3), *full],
        [sp.eye_array(4), *thin],
        inequalities=(rng.standard_normal((2, 3)), [0.1, 0.2]),
        equalities=([[1.0, 1 / 3, 0.0]], [0.01]),
    )
