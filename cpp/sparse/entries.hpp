// A sparse tensor as a list of entries, and bringing that list into canonical form.
#pragma once

#include "core/buffer.hpp"
#include "keys/packing.hpp"

namespace ttals {

// Canonical entries are in lexicographic order, without repeats. The indexes rely on that.
struct Entries {
  Columns modes;
  const double* values;
  Count count;

  int order() const { return static_cast<int>(modes.size()); }
};

struct Survey {
  bool canonical = true;
  bool in_bounds = true;
  bool finite = true;
};

Survey survey(const Entries& entries);

struct OwnedEntries {
  Buffer<Index> coords;  // (order, count)
  Buffer<double> values;
};

// Sorts the entries, and adds up repeats in the order given.
OwnedEntries canonicalize(const Entries& entries);

}  // namespace ttals
