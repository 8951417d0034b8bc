#include "index/value_codes.hpp"

#include <bit>

#include "core/hash.hpp"
#include "core/parallel.hpp"

namespace ttals {

Buffer<Index> encode_values(std::span<const double> values, std::span<const double> table) {
  constexpr int kEmpty = -1;
  const Key mask = 4 * std::bit_ceil(table.size()) - 1;
  Buffer<int> slots(static_cast<Count>(mask + 1), kEmpty);  // a hash table, probed linearly
  const auto slot_of = [&](double value) -> int& {
    const Key bits = std::bit_cast<Key>(value);
    for (Key at = split_mix(bits, 0);; ++at) {
      int& code = slots[static_cast<Count>(at & mask)];
      if (code == kEmpty || std::bit_cast<Key>(table[code]) == bits) return code;
    }
  };
  for (int code = 0; code < std::ssize(table); ++code) slot_of(table[code]) = code;

  Buffer<Index> codes(std::ssize(values));
  parallel_blocks(codes.size(), Count{1} << 14, [&](Count begin, Count end) {
    std::transform(values.data() + begin, values.data() + end, &codes[begin], slot_of);
  });
  return codes;
}

}  // namespace ttals
