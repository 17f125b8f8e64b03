import numpy as np
import pytest

from mdfem.mesh.domain import Cube, Interval, LShape
from mdfem.mesh.hierarchy import LineMeshes, Meshes
from mdfem.mesh.quadrature import Cells


def ball(x):
    return 1.0 + (((abs(x) - 0.3) ** 2).sum(axis=0) < 0.07)


@pytest.mark.parametrize("domain", [Interval(), LShape(), Cube()], ids=repr)
def test_each_cell_lies_in_its_ancestor(domain):
    meshes = (LineMeshes if domain.dim == 1 else Meshes)(domain.mesh(), [ball], [])
    coarse, fine = Cells(meshes.uniform(0)), meshes[2]
    offsets = fine.mesh.p[:, fine.mesh.t].mean(axis=1) - coarse.origins[:, fine.ancestors]
    local = np.einsum("cij,jc->ci", coarse.inverses[fine.ancestors], offsets)
    assert fine.count > coarse.count * 4**domain.dim
    assert local.min() > 0
    assert local.sum(axis=1).max() < 1
