#include "sparse/sample.hpp"

#include <array>
#include <bit>
#include <mutex>

#include "core/hash.hpp"
#include "core/parallel.hpp"

namespace ttals {

Buffer<Count> count_magnitudes(std::span<const double> values) {
  constexpr Count kBins = Count{1} << kMagnitudeBits;
  constexpr Count kCopies = 4;  // of each counter, so that equal values do not wait for each other
  Buffer<Count> total(kBins, 0);
  std::mutex lock;
  parallel_blocks(std::ssize(values), Count{1} << 20, [&](Count begin, Count end) {
    Buffer<int> counts(kBins * kCopies, 0);
    for (Count at = begin; at < end; ++at) {
      const auto bin =
          static_cast<Count>(std::bit_cast<Key>(values[at]) << 1 >> (64 - kMagnitudeBits));
      ++counts[bin * kCopies + at % kCopies];
    }
    const std::scoped_lock held(lock);
    for (Count at = 0; at < counts.size(); ++at) total[at / kCopies] += counts[at];
  });
  return total;
}

Buffer<Count> sample_entries(const Entries& entries, double floor, double scale, Key seed) {
  constexpr Count kBlock = 1024;
  constexpr Count kTask = 64 * kBlock;
  std::vector<std::vector<Count>> taken(ceil_div(entries.count, kTask));
  parallel_blocks(entries.count, kTask, [&](Count begin, Count end) {
    std::array<Key, kBlock> hashes;
    std::array<bool, kBlock> is_taken;
    for (Count first = begin; first < end; first += kBlock) {
      const Count count = std::min(kBlock, end - first);
      hashes.fill(seed);
      for (const Column& mode : entries.modes) {
        const Index* indices = mode.indices + first;
        for (Count at = 0; at < count; ++at) hashes[at] = split_mix(hashes[at], indices[at]);
      }
      for (Count at = 0; at < count; ++at) {
        const double ratio = entries.values[first + at] / scale;
        is_taken[at] = uniform_from(hashes[at]) < floor + ratio * ratio;
      }
      for (Count at = 0; at < count; ++at) {
        if (is_taken[at]) taken[begin / kTask].push_back(first + at);
      }
    }
  });
  Count total = 0;
  for (const auto& some : taken) total += std::ssize(some);
  Buffer<Count> positions(total);
  Count* next = positions.data();
  for (const auto& some : taken) next = std::copy(some.begin(), some.end(), next);
  return positions;
}

}  // namespace ttals
