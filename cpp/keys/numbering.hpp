// Giving distinct keys consecutive numbers.
#pragma once

#include <bit>

#include "core/buffer.hpp"

namespace ttals {

// The bits needed for values in [0, limit).
constexpr int bits_for(Count limit) {
  return limit <= 1 ? 0 : static_cast<int>(std::bit_width(static_cast<Key>(limit - 1)));
}

// Returns the distinct keys in order, and replaces each key by its position among them.
// No key exceeds `largest`.
Buffer<Key> renumber(Buffer<Key>& keys, Key largest);

}  // namespace ttals
