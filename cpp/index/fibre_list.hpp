// Sorting a sparse tensor's entries by their fibre along one mode.
#pragma once

#include "index/directory.hpp"
#include "sparse/entries.hpp"

namespace ttals {

// The fibres that hold entries, in lexicographic order. Along the last mode the entries are in
// that order already, and `slices` and `values` stay empty.
struct FibreList {
  Count words;
  Buffer<Word> keys;     // (fibres, words)
  Buffer<Count> starts;  // of each fibre's entries, and then their count
  Buffer<Index> slices;  // each entry's index along the mode, rising within a fibre
  OwnedValues values;
};

FibreList list_fibres(const Entries& entries, int mode);

}  // namespace ttals
