// The weights of a sparse tensor's slices, and the entries that lie in chosen slices.
#pragma once

#include <span>
#include <vector>

#include "sparse/entries.hpp"

namespace ttals {

// squares[mode][index] += |value / scale|^2, for each mode that has an array.
void add_slice_squares(const Entries& entries, double scale, std::span<double* const> squares);

// A choice of each mode's slices, which are numbered anew in the order given.
class KeptSlices {
 public:
  // A mode whose list is empty keeps all of its slices.
  KeptSlices(const std::vector<Count>& whole_shape,
             const std::vector<std::span<const Index>>& lists);

  const std::vector<Count>& whole_shape() const { return whole_shape_; }
  const std::vector<Count>& shape() const { return shape_; }

  // The slice at each place, or null if the mode keeps its numbering.
  const Index* slices(Count mode) const { return slices_[mode].data(); }

  // Each slice's place, which is -1 if it is dropped; or null if the mode keeps all.
  const Index* places(Count mode) const { return places_[mode].data(); }

  // Keeps a mode's other slices instead, with the indices that they have in the whole tensor.
  void invert(std::size_t mode);

  // The entries that lie in the kept slices, in their order.
  OwnedEntries restrict(const Entries& entries) const;

 private:
  std::vector<Count> whole_shape_, shape_;
  std::vector<Buffer<Index>> slices_, places_;
};

}  // namespace ttals
