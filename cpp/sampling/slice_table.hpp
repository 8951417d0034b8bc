// The first draw of a chain, whose distribution is fixed.
#pragma once

#include "core/buffer.hpp"
#include "core/matrix.hpp"
#include "sampling/batch.hpp"

namespace ttals {

// Draws a slice, and then one of its columns, each in proportion to its squared norm. For an
// orthonormal core that is Algorithm 2's uniform choice of a column and its first row draw.
class SliceTable {
 public:
  explicit SliceTable(Core core);  // which must outlive the table

  const Core& core() const { return core_; }

  void draw_slices(Batch& batch) const;

  // Sets each draw's history to a column of its slice.
  void draw_histories(Batch& batch) const;

 private:
  // Walker's alias method: a uniform slot gives its own slice with chance `keep`, else `other`.
  struct Slot {
    double keep;
    Index other;
  };

  void fill_slots(double total);

  Core core_;
  Buffer<Slot> slots_;
  Buffer<double> through_column_;  // (size, inner) running sums within each slice
};

}  // namespace ttals
