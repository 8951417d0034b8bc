// A sparse tensor's entries arranged by their fibre along one mode.
#pragma once

#include <vector>

#include "index/directory.hpp"

namespace ttals {

// A view of the arrays of a FibreList, or of their packed forms in a file. Whatever they hold, it
// reads nothing outside them: it throws Damage instead.
struct FibreIndex {
  std::vector<Count> shape;
  int mode;
  Directory directory;
  BitTable slices;                // of one width, up to 32 bits
  BitTable values;                // a column of doubles for each part, or else codes of one width
  std::span<const double> table;  // the value of each code

  int parts() const { return static_cast<int>(values.columns()); }

  // The entries of each fibre, ready to be read. `tuples` is (count, the other modes).
  Buffer<Range> find(const Index* tuples, Count count) const;

  void prefetch(Count entry) const {
    slices.prefetch(entry * slices.width());
    values.prefetch(entry * parts() * values.width());
  }

  // Reads the indices and the values' parts of some entries that `find` has returned.
  void decode(Range stretch, Node* indices, double* numbers) const;
};

}  // namespace ttals
