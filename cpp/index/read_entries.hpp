// Reading a tensor's entries back from the index of its last mode, which lists them in order.
#pragma once

#include "index/fibre_index.hpp"
#include "sparse/entries.hpp"

namespace ttals {

// The entries in `span`, or Damage. It checks their pages and all that it follows. Their order,
// and the range of their indices in the other modes, are left for `survey` to check.
OwnedEntries read_entries(const FibreIndex& index, Range span);

}  // namespace ttals
