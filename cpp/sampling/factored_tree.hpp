// Drawing the slices of a factored core, without forming any.
#pragma once

#include "sampling/slice_tree.hpp"

namespace ttals {

// Slice i is the sum of factor[i, s] reduced[s]. Given h, let M[s] = reduced[s] @ h. Slice i then
// has the mass |factor[i] @ M|^2, which is a sum over the columns of M. The factor is orthonormal,
// so a column's part of all the slices' mass is its own squared norm. A draw thus picks a column by
// that, and then a row of the factor from the tree over those rows, with the column as its history.
//
// For I slices and all ranks R, it takes O(I R) space, and draws in O(R^3 + R^2 log(I / R)).
template <class Scalar>
class FactoredTree final : public SliceSampler {
 public:
  explicit FactoredTree(Core<Scalar> core);  // which must outlive the tree

  int outer() const override { return core_.outer; }
  int inner() const override { return core_.inner; }
  int parts() const override { return kParts<Scalar>; }
  int longest_history() const override { return parts() * std::max(core_.outer, core_.mode_rank); }
  Count scratch_size() const override;
  void draw(Batch& batch, double* scratch) const override;

 private:
  Core<Scalar> core_;
  SliceTree<Scalar> rows_;
};

}  // namespace ttals
