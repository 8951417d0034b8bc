// A sparse tensor's entries arranged by their fibre along one mode, and sums over drawn fibres.
#pragma once

#include <vector>

#include "core/matrix.hpp"
#include "index/directory.hpp"
#include "sampling/sketch.hpp"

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

  // (mode size, left rank * right rank) out = the sum of outer(fibre, weighted design row) over
  // the sketch's rows [begin, end). It touches only the entries of those fibres.
  void gather(const Sketch& sketch, Count begin, Count end, MatrixOut out) const;
};

}  // namespace ttals
