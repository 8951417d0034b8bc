#include "sparse/census.hpp"

#include <array>
#include <bit>
#include <mutex>

#include "core/hash.hpp"
#include "core/partition.hpp"

namespace ttals {
namespace {

constexpr Count kHashesPerBlock = 1024;

// Counts the prefixes of `count` tuples from `first` on, with a counter for each length.
void count_prefixes(const Columns& modes, Count first, Count count, std::uint8_t* registers) {
  std::array<Key, kHashesPerBlock> hashes{};
  bool are_equal = true;
  for (auto mode = modes.begin(); mode + 1 != modes.end(); ++mode, registers += kCensusRegisters) {
    extend_hashes(std::span(hashes).first(count), mode->indices + first, are_equal);
    // Only a hash with more zeros than the lowest register can raise any, and few have so many.
    std::uint8_t lowest = 63;
    for (Count at = 0; at < kCensusRegisters; ++at) lowest = std::min(lowest, registers[at]);
    const Key bound = ~Key{0} >> lowest;
    for_each_where(
        are_equal ? 1 : count, [&hashes, bound](Count at) { return hashes[at] <= bound; },
        [&](Count at) {
          std::uint8_t& most = registers[hashes[at] % kCensusRegisters];
          most = std::max(most, static_cast<std::uint8_t>(std::countl_zero(hashes[at] | 1) + 1));
        });
  }
}

}  // namespace

Buffer<std::uint8_t> take_census(const Entries& entries) {
  const Columns mirrored(entries.modes.rbegin(), entries.modes.rend());
  const Count side = (entries.order() - 1) * kCensusRegisters;
  Buffer<std::uint8_t> total(2 * side, 0);
  std::mutex lock;
  parallel_blocks(entries.count, 256 * kHashesPerBlock, [&](Count begin, Count end) {
    Buffer<std::uint8_t> part(2 * side);
    std::unique_lock held(lock);
    std::ranges::copy(total, part.begin());
    held.unlock();
    for (Count first = begin; first < end; first += kHashesPerBlock) {
      const Count count = std::min(kHashesPerBlock, end - first);
      count_prefixes(entries.modes, first, count, part.data());
      count_prefixes(mirrored, first, count, part.data() + side);
    }
    held.lock();
    for (Count at = 0; at < total.size(); ++at) total[at] = std::max(total[at], part[at]);
  });
  return total;
}

}  // namespace ttals
