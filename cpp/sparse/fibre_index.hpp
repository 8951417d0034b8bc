// A sparse tensor's entries arranged by their fibre along one mode.
#pragma once

#include <span>
#include <vector>

#include "core/matrix.hpp"
#include "keys/search.hpp"
#include "sampling/sketch.hpp"
#include "sparse/entries.hpp"

namespace ttals {

// It takes 16.5 bytes an entry, or 8.5 for the last mode, which borrows the entries' values.
class FibreIndex {
 public:
  FibreIndex(const Entries& entries, int mode);

  const std::vector<Count>& shape() const { return shape_; }
  int mode() const { return mode_; }

  // (mode size, left rank * right rank) out = the sum of outer(fibre, weighted design row) over
  // the sketch's rows. It touches only the entries of those fibres.
  void gather(const Sketch& sketch, MatrixOut out) const;

 private:
  // The entries of a drawn fibre that has some.
  struct Hit {
    Count row;  // of the sketch
    Count begin;
    Count end;
  };

  void search(const Sketch& sketch, Count first, std::span<SortedKeys::Search> searches) const;
  Buffer<Hit> locate(const Sketch& sketch) const;
  void gather_strip(const Sketch& sketch, std::span<const Hit> hits, Count low, Count high,
                    MatrixOut out) const;

  std::vector<Count> shape_;
  int mode_;
  Key index_mask_;
  KeyPacker packer_;
  SortedKeys keys_;  // of the modes after ours, those before it, and then ours
  Buffer<double> sorted_values_;
  const double* values_;
};

}  // namespace ttals
