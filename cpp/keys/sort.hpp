// Parallel radix sort of keys with a payload.
#pragma once

#include "core/buffer.hpp"

namespace ttals {

// The bits [low, high) of a key. Bits from `high` up must be zero.
struct BitRange {
  int low;
  int high;
};

template <class Payload>
struct Sorted {
  Buffer<Key> keys;
  Buffer<Payload> payload;
};

// Both sorts are stable, and compare only `bits`.
Sorted<double> sort_with_values(Buffer<Key> keys, const double* values, BitRange bits);
Sorted<Count> sort_with_positions(Buffer<Key> keys, BitRange bits);

}  // namespace ttals
