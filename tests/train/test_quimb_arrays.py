import numpy as np
import pytest

from train_cases import assert_close, decaying_train, dense, dense_matrix, random_matrix_cores
from ttals import TensorTrain, TensorTrainMatrix

quimb = pytest.importorskip("quimb.tensor")
pytestmark = pytest.mark.filterwarnings("ignore:Couldn't import")


@pytest.mark.parametrize("shape", [(3,), (2, 5), (2, 3, 1, 4)])
def test_a_state_goes_there_and_back(shape):
    train = decaying_train(shape, 3, 1, is_complex=True)
    state = train.to_quimb()
    assert_close(np.asarray(state.to_dense()).reshape(shape), dense(train))
    state.right_canonicalize()  # It permutes the arrays' axes.
    assert_close(dense(TensorTrain.from_quimb(state)), dense(train))


def test_sites_are_the_tensors_own_modes(rng):
    cores = decaying_train((2, 2, 4), 2, 1).cores
    train = TensorTrain(cores, factors=[None, rng.random((5, 2)), None], order=[1, 2, 0])
    assert_close(np.asarray(train.to_quimb().to_dense()).ravel(), train.to_dense().ravel())


@pytest.mark.parametrize(("rows", "columns"), [((3,), (2,)), ((2, 3, 2), (4, 2, 3))])
def test_an_operator_that_is_not_symmetric_goes_there_and_back(rows, columns):
    cores = random_matrix_cores(rows, columns, 2, is_complex=True)
    operator = TensorTrainMatrix(cores).to_quimb()
    assert_close(np.asarray(operator.to_dense()), dense_matrix(cores))
    assert_close(TensorTrainMatrix.from_quimb(operator).to_dense(), dense_matrix(cores))


def test_exports_have_quimbs_default_names_and_layout():
    train = decaying_train((2, 3, 4), 2, 1)
    cores = random_matrix_cores((3, 2, 2), (2, 3, 4), 2)
    state, operator = train.to_quimb(), TensorTrainMatrix(cores).to_quimb()
    for ours in state, operator:
        theirs = type(ours)(ours.arrays)
        assert (ours.outer_inds(), ours.site_tags) == (theirs.outer_inds(), theirs.site_tags)
        assert_close(np.asarray(theirs.to_dense()), np.asarray(ours.to_dense()))
    expected = dense_matrix(cores) @ dense(train).ravel()
    assert_close(np.asarray(operator.apply(state).to_dense()).ravel(), expected)


def test_a_product_is_the_same_as_quimbs_with_its_exponents():
    operator = quimb.MPO_rand(5, 3, herm=False, dtype=complex, seed=0)
    state = quimb.MPS_rand_state(5, 4, seed=1) * 1e30
    expected = np.asarray(operator.apply(state).to_dense()).ravel()
    state.equalize_norms_(1.0)
    assert state.exponent > 20
    found = TensorTrainMatrix.from_quimb(operator) @ TensorTrain.from_quimb(state)
    assert_close(dense(found).ravel(), expected)


def test_networks_that_are_no_trains_are_refused():
    state = quimb.MPS_rand_state(4, 2, seed=0)
    with pytest.raises(ValueError, match="cyclic"):
        TensorTrain.from_quimb(quimb.MPS_rand_state(4, 2, cyclic=True, seed=0))
    with pytest.raises(ValueError, match="one tensor at each"):
        TensorTrain.from_quimb(state.gate(np.eye(2), 1, contract=False))
    with pytest.raises(TypeError, match="MatrixProductOperator"):
        TensorTrainMatrix.from_quimb(state)
