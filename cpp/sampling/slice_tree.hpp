// The truncated binary tree of Lemma 4.3.
#pragma once

#include "core/buffer.hpp"
#include "core/matrix.hpp"
#include "sampling/batch.hpp"

namespace ttals {

// For a core with I rows of length R in all, it is built in O(I R^2), takes O(I R) space, and draws
// in O(R^2 log(I / R)).
//
// A leaf holds whole slices with about R rows together. The mass below a node is h^H G h, for the
// Gram matrix G of its rows. Nodes are numbered as in a heap, with the root at 1.
template <class Scalar>
class SliceTree final : public SliceSampler {
 public:
  explicit SliceTree(Core<Scalar> core);

  int outer() const override { return outer_; }
  int inner() const override { return inner_; }
  int parts() const override { return kParts<Scalar>; }
  Count scratch_size() const override { return kBatch * (2 * packed_ + leaf_stride_); }
  void draw(Batch& batch, double* scratch) const override;

 private:
  struct Walk {
    Batched<Count> node;
    Batched<double> target;  // the mass to pass below that node
  };

  void fill_leaf(Core<Scalar> core, Count leaf, Scalar* gram);
  void fill_subtree(Core<Scalar> core, Count node, double* gram, double* spare);

  void pack_histories(double* histories, double* packed, double* spare) const;
  Batched<double> masses(const Batched<Count>& slots, const double* packed) const;
  Walk walk_to_leaves(const Batched<double>& uniforms, const double* packed) const;
  Batched<Count> scan_leaves(const Walk& walk, const double* histories, double* rows) const;

  int outer_, inner_;
  int slices_per_leaf_;
  int leaf_rows_, leaf_stride_;  // which count each part of a row
  Count leaves_;
  Count packed_;              // the padded length of a packed Gram matrix
  Buffer<double> grams_;      // the root's at 0, and then each inner node's left child's
  Buffer<double> leaf_data_;  // (leaves, inner, leaf stride): transposed, and padded with zeros
};

}  // namespace ttals
