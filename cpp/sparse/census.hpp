// How large a sparse tensor's tries would be, found without building them.
#pragma once

#include <cstdint>

#include "sparse/entries.hpp"

namespace ttals {

constexpr Count kCensusRegisters = 1024;

// (2, order - 1, registers): HyperLogLog counters (Flajolet, Fusy, Gandouet and Meunier, 2007) of
// the distinct tuples of the first, and then of the last, 1 to order - 1 modes. Those of a tensor
// are the elementwise maximum of those of its parts.
Buffer<std::uint8_t> take_census(const Entries& entries);

}  // namespace ttals
