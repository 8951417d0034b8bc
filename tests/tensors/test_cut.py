from ttals._tensors.cut import best_cut


def test_the_cut_has_the_fewest_nodes():
    assert best_cut([10, 100, 5000, 9000], [20, 300, 8000, 9000]) == (2, 430)
    assert best_cut([10, 7000, 9000], [20, 300, 9000]) == (1, 330)
