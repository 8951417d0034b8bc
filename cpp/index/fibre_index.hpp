// A sparse tensor's entries arranged by their fibre along one mode.
#pragma once

#include <vector>

#include "index/directory.hpp"

namespace ttals {

// A view of the arrays of a FibreList, or of their narrower forms in a file. Whatever they hold, it
// reads nothing outside them: it throws Damage instead.
struct FibreIndex {
  std::vector<Count> shape;
  int mode;
  Directory directory;
  Stored slices;                  // of 16 or 32 bits
  Stored values;                  // doubles, or else codes
  std::span<const double> table;  // the value of each code

  // The entries of each fibre, ready to be read. `tuples` is (count, the other modes).
  Buffer<Range> find(const Index* tuples, Count count) const;

  void prefetch(Count entry) const {
    slices.prefetch(entry);
    values.prefetch(entry);
  }

  // Reads the indices and the values of some entries that `find` has returned.
  void decode(Range stretch, Node* indices, double* numbers) const;
};

}  // namespace ttals
