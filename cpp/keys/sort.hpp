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

// The sorts are stable, and compare only `bits`.
Sorted<Count> sort_with_positions(Buffer<Key> keys, BitRange bits);

// Sorts each run of the keys where it lies. `runs` holds their starts, and then the count.
template <class Scalar>
Sorted<Scalar> sort_runs_with_values(Buffer<Key> keys, const Scalar* values, BitRange bits,
                                     const Buffer<Count>& runs);

}  // namespace ttals
