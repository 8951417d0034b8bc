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
  // The core must outlive the table.
  template <class Scalar>
  explicit SliceTable(Core<Scalar> core)
      : SliceTable({parts_of(core.data), core.size, core.outer, kParts<Scalar> * core.inner},
                   kParts<Scalar>) {}

  int outer() const { return core_.outer; }
  int parts() const { return parts_; }

  void draw_slices(Batch& batch) const;

  // Sets each draw's history to a column of its slice.
  void draw_histories(Batch& batch) const;

 private:
  // Walker's alias method: a uniform slot gives its own slice with chance `keep`, else `other`.
  struct Slot {
    double keep;
    Index other;
  };

  SliceTable(Core<double> core, int parts);
  void fill_slots(double total);

  Core<double> core_;  // with a column for each part
  int parts_;
  Buffer<Slot> slots_;
  Buffer<double> through_column_;  // (size, inner) running sums within each slice
};

}  // namespace ttals
