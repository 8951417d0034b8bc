// Moving a chain's rows down a trie, and the tensor's partial sums up it, at R^2 a node. A core may
// be factored. Its slices are then formed a block at a time.
#pragma once

#include "core/matrix.hpp"
#include "trie/trie.hpp"

namespace ttals {

// out[node] = rows[parent] @ core[index]
void descend(const Level& level, MatrixIn rows, Core core, MatrixOut out);

// out[parent] = the sum over its children of sums[node] @ core[index]
void ascend(const Level& level, MatrixIn sums, Core core, MatrixOut out);

// out[index] = the sum over that index's nodes of outer(rows[parent], sums[node]), flattened,
// or of its transpose.
void project(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed, MatrixOut out);

// out = (what `project` gives) @ basis
void project_on_basis(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed,
                      MatrixIn basis, MatrixOut out);

// out = (what `project` gives).T @ factor
void project_on_factor(const Level& level, MatrixIn rows, MatrixIn sums, bool transposed,
                       MatrixIn factor, MatrixOut out);

}  // namespace ttals
