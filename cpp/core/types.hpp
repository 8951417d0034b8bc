// The integer types that the whole engine agrees on.
#pragma once

#include <cstdint>

namespace ttals {

using Count = std::int64_t;  // sizes, and positions among nonzeros, which can pass 2^32
using Index = std::int32_t;  // a position along one mode
using Node = std::uint32_t;  // a distinct prefix or suffix of the indices
using Key = std::uint64_t;   // several indices packed for sorting
using Wide = __uint128_t;

struct Range {
  Count first;
  Count count;
};

constexpr Count ceil_div(Count count, Count step) { return (count + step - 1) / step; }

}  // namespace ttals
