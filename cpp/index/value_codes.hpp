// Numbering a tensor's distinct values, where they are few, as counts are.
#pragma once

#include <cstdint>
#include <span>

#include "core/buffer.hpp"

namespace ttals {

using Code = std::uint16_t;
constexpr Count kMostCodes = Count{1} << 16;

// Each value's place among the distinct values of `table`, by its bits, or -1 if it is not there.
Buffer<Index> encode_values(std::span<const double> values, std::span<const double> table);

}  // namespace ttals
