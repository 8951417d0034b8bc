#include "sparse/sample.hpp"

#include <array>
#include <bit>
#include <mutex>

#include "core/hash.hpp"
#include "core/partition.hpp"

namespace ttals {
namespace {

// find_chances(block, out) gives the chances of a block of entries, which may be over 1.
template <class FindChances>
OwnedEntries take_by_chance(const Entries& entries, Key seed, bool divides_by_chance,
                            const FindChances& find_chances) {
  constexpr Count kBlock = 1024;
  constexpr Count kTask = 8 * kBlock;
  struct Taken {
    std::vector<std::uint16_t> places;  // within the task
    std::vector<double> values;
  };
  std::vector<Taken> taken(ceil_div(entries.count, kTask));
  parallel_blocks(entries.count, kTask, [&](Count begin, Count end) {
    std::array<Key, kBlock> hashes;
    std::array<double, kBlock> chances;
    std::array<std::uint16_t, kTask> places;
    std::array<double, kTask> values;
    Count found = 0;
    for (Count first = begin; first < end; first += kBlock) {
      const Count count = std::min(kBlock, end - first);
      hashes.fill(seed);
      for (const Column& mode : entries.modes) {
        const Index* indices = mode.indices + first;
        for (Count at = 0; at < count; ++at) hashes[at] = split_mix(hashes[at], indices[at]);
      }
      find_chances(Range{first, count}, chances.data());
      for_each_where(
          count, [&](Count at) { return uniform_from(hashes[at]) < chances[at]; },
          [&](Count at) {
            const double divisor = divides_by_chance ? std::min(1.0, chances[at]) : 1.0;
            places[found] = static_cast<std::uint16_t>(first + at - begin);
            values[found++] = entries.values[first + at] / divisor;
          });
    }
    taken[begin / kTask] = {{places.data(), places.data() + found},
                            {values.data(), values.data() + found}};
  });

  std::vector<Count> before{0};  // each task
  for (const Taken& some : taken) before.push_back(before.back() + std::ssize(some.places));
  const Count total = before.back();
  OwnedEntries out{Buffer<Index>(entries.order() * total), Buffer<double>(total)};
  parallel_for(std::ssize(taken), [&](Count task) {
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* indices = entries.modes[mode].indices + task * kTask;
      std::ranges::transform(taken[task].places, out.coords.data() + mode * total + before[task],
                             [indices](Count at) { return indices[at]; });
    }
    std::ranges::copy(taken[task].values, out.values.data() + before[task]);
  });
  return out;
}

}  // namespace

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

OwnedEntries sample_entries(const Entries& entries, double floor, double scale, Key seed) {
  const auto find_chances = [&](Range block, double* chances) {
    for (Count at = 0; at < block.count; ++at) {
      const double ratio = entries.values[block.first + at] / scale;
      chances[at] = floor + ratio * ratio;
    }
  };
  return take_by_chance(entries, seed, false, find_chances);
}

OwnedEntries thin_entries(const Entries& entries, std::span<const float* const> weights,
                          double floor, double scale, Key seed) {
  const auto find_chances = [&](Range block, double* chances) {
    std::fill_n(chances, block.count, 1.0);
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* indices = entries.modes[mode].indices + block.first;
      const float* weight = weights[mode];
      for (Count at = 0; at < block.count; ++at) chances[at] *= weight[indices[at]];
    }
    for (Count at = 0; at < block.count; ++at) {
      chances[at] = std::abs(entries.values[block.first + at]) / scale * (floor + chances[at]);
    }
  };
  return take_by_chance(entries, seed, true, find_chances);
}

}  // namespace ttals
