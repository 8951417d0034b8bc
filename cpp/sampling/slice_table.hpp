// The first draw of a chain, whose distribution is fixed.
#pragma once

#include "core/matrix.hpp"
#include "sampling/batch.hpp"

namespace ttals {

// Draws a column of one slice in proportion to its squared norm. For an orthonormal core that is
// Algorithm 2's uniform choice of a column and its first row draw, in one step.
class SliceTable {
 public:
  explicit SliceTable(Core core);  // which must outlive the table

  const Core& core() const { return core_; }

  // Sets each draw's slice, and its history to the column drawn.
  void draw(Batch& batch) const;

 private:
  Core core_;
  Buffer<double> through_slice_;   // (size) running sums
  Buffer<double> through_column_;  // (size, inner) running sums within each slice
};

}  // namespace ttals
