// A sparse tensor's entries arranged by their fibre along one mode.
#pragma once

#include <vector>

#include "core/matrix.hpp"
#include "sampling/sketch.hpp"
#include "sparse/entries.hpp"

namespace ttals {

// It takes 16 bytes an entry, or 8 for the last mode, which borrows the entries' values.
class FibreIndex {
 public:
  FibreIndex(const Entries& entries, int mode);

  const std::vector<Count>& shape() const { return shape_; }
  int mode() const { return mode_; }

  // (mode size, left rank * right rank) out = the sum of outer(fibre, weighted design row) over
  // the sketch's rows. It touches only the entries of those fibres.
  void gather(const Sketch& sketch, MatrixOut out) const;

 private:
  // A drawn fibre's entries.
  struct Span {
    Count begin;
    Count end;
  };

  Count lower_bound(Key key) const;
  Index index_at(Count entry) const { return static_cast<Index>(keys_[entry] & index_mask_); }
  Buffer<Span> locate(const Sketch& sketch) const;
  std::vector<Count> share_slices(const Buffer<Span>& spans) const;
  void gather_strip(const Sketch& sketch, const Buffer<Span>& spans, Count low, Count high,
                    MatrixOut out) const;

  std::vector<Count> shape_;
  int mode_;
  Key index_mask_;
  KeyPacker packer_;
  Buffer<Key> keys_;       // sorted; the modes after ours, those before it, and then ours
  Buffer<Key> signposts_;  // every few keys, so that most of a search stays in cache
  Buffer<double> sorted_values_;
  const double* values_;
};

}  // namespace ttals
