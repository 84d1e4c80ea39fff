import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
import torch

import torchsc
from torchsc import plot

POINTS = torchsc.datasets.two_clusters(30)


@pytest.fixture(autouse=True)
def rendered():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_each_triangle_is_drawn_in_the_colour_of_its_score():
    K = ref.rips()
    scores, S = torch.rand(K.shape[2]), torchsc.sparsify(K, ratio=0.5)
    left, right = (ax.collections[1] for ax in plot.before_after(K, S, POINTS, scores=scores))
    assert np.array_equal(right.get_array(), scores[S.parent_index].sort().values)
    assert np.allclose(left.get_paths()[-1].vertices[:3], POINTS[K.simplices(2)[scores.argmax()]])
    assert len(plot.draw(K, POINTS, scores=scores).collections[1].get_paths()) == K.shape[2]
    with pytest.raises(ValueError, match=r"shape \[30, 2\]"):
        plot.draw(K, POINTS[:5])


def test_spectra_and_densities_show_the_eigenvalues():
    K = ref.complete(6)
    assert np.allclose(
        plot.spectra(K, torchsc.sparsify(K, ratio=0.5)).lines[0].get_ydata(), [0] * 5 + [6] * 10, atol=1e-5
    )
    masses = plot.density_of_states(K, laplacian="up", bins=3).patches[0].get_data().values
    assert np.allclose(masses, [1 / 3, 0, 2 / 3], atol=1e-3)
