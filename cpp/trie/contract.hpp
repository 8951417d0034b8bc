// Moving a chain's rows down a trie, and the tensor's partial sums up it, at R^2 a node. A core may
// be factored. Its slices are then formed a block at a time.
#pragma once

#include "core/matrix.hpp"
#include "trie/trie.hpp"

namespace ttals {

// out[node] = rows[parent] @ core[index]
template <class Scalar>
void descend(const Level& level, MatrixIn<Scalar> rows, Core<Scalar> core, MatrixOut<Scalar> out);

// out[parent] = the sum over its children of sums[node] @ core[index]
template <class Scalar>
void ascend(const Level& level, MatrixIn<Scalar> sums, Core<Scalar> core, MatrixOut<Scalar> out);

// out[index] = the sum over that index's nodes of outer(rows[parent], sums[node]), flattened,
// or of its transpose.
template <class Scalar>
void project(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums, bool transposed,
             MatrixOut<Scalar> out);

// out = (what `project` gives) @ basis
template <class Scalar>
void project_on_basis(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums,
                      bool transposed, MatrixIn<Scalar> basis, MatrixOut<Scalar> out);

// out = (what `project` gives).T @ factor
template <class Scalar>
void project_on_factor(const Level& level, MatrixIn<Scalar> rows, MatrixIn<Scalar> sums,
                       bool transposed, MatrixIn<Scalar> factor, MatrixOut<Scalar> out);

}  // namespace ttals
