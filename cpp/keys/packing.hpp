// Tuples of indices packed into one 64-bit key each, in an order-preserving way.
#pragma once

#include <vector>

#include "core/buffer.hpp"

namespace ttals {

// One mode's index for each of several tuples.
struct Column {
  const Index* indices;
  Count size;  // of the mode
};
using Columns = std::vector<Column>;

// Packs the first column into the highest bits. When the next column would not fit, the keys so
// far are replaced by their numbers, so the mode sizes may multiply to far more than 2^64.
class KeyPacker {
 public:
  Buffer<Key> pack(const Columns& columns, Count count);

  int bits() const { return bits_; }

  // Sets an index for each column, from a key that `pack` gave.
  void unpack(Key key, Index* tuple) const;

 private:
  struct Step {
    int bits;
    Buffer<Key> renumbered;  // if not empty, the distinct keys before this column
  };

  std::vector<Step> steps_;
  int bits_ = 0;
};

}  // namespace ttals
