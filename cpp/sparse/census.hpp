// How large a sparse tensor's tries would be, found without building them.
#pragma once

#include <vector>

#include "sparse/entries.hpp"

namespace ttals {

// Entry k counts the distinct tuples of the first, or the last, k + 1 modes.
struct Census {
  std::vector<Count> prefixes;  // exact
  std::vector<Count> suffixes;  // estimated to a few percent
};

Census take_census(const Entries& entries);

}  // namespace ttals
