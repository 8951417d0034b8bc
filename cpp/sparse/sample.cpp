#include "sparse/sample.hpp"

#include <array>
#include <bit>
#include <mutex>

#include "core/hash.hpp"
#include "core/partition.hpp"

namespace ttals {
namespace {

constexpr Count kChancesAtOnce = 1024;

// find_chances(entries, block, out) gives the chances of a block of entries, which may be over 1.
template <class FindChances>
OwnedEntries take_by_chance(const Entries& entries, Key seed, const FindChances& find_chances) {
  constexpr Count kTask = 8 * kChancesAtOnce;
  std::vector<std::vector<std::uint16_t>> taken(ceil_div(entries.count, kTask));  // within a task
  parallel_blocks(entries.count, kTask, [&](Count begin, Count end) {
    std::array<Key, kChancesAtOnce> hashes;
    std::array<double, kChancesAtOnce> chances;
    std::array<std::uint16_t, kTask> places;
    Count found = 0;
    for (Count first = begin; first < end; first += kChancesAtOnce) {
      const Count count = std::min(kChancesAtOnce, end - first);
      hashes.fill(seed);
      for (const Column& mode : entries.modes) {
        const Index* indices = mode.indices + first;
        for (Count at = 0; at < count; ++at) hashes[at] = split_mix(hashes[at], indices[at]);
      }
      find_chances(entries, Range{first, count}, chances.data());
      for_each_where(
          count, [&](Count at) { return uniform_from(hashes[at]) < chances[at]; },
          [&](Count at) { places[found++] = static_cast<std::uint16_t>(first + at - begin); });
    }
    taken[begin / kTask] = {places.data(), places.data() + found};
  });

  std::vector<Count> before{0};  // each task
  for (const auto& places : taken) before.push_back(before.back() + std::ssize(places));
  const Count total = before.back();
  OwnedEntries out{Buffer<Index>(entries.order() * total), Buffer<double>(total)};
  parallel_for(std::ssize(taken), [&](Count task) {
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* indices = entries.modes[mode].indices + task * kTask;
      std::ranges::transform(taken[task], out.coords.data() + mode * total + before[task],
                             [indices](Count at) { return indices[at]; });
    }
    std::ranges::transform(taken[task], out.values.data() + before[task],
                           [values = entries.values + task * kTask](Count at) { return values[at]; });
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
  return take_by_chance(entries, seed, [=](const Entries& some, Range block, double* chances) {
    for (Count at = 0; at < block.count; ++at) {
      const double ratio = some.values[block.first + at] / scale;
      chances[at] = floor + ratio * ratio;
    }
  });
}

OwnedEntries thin_entries(const Entries& entries, std::span<const float* const> weights,
                          double floor, double scale, Key seed) {
  const auto find_chances = [=](const Entries& some, Range block, double* chances) {
    std::fill_n(chances, block.count, 1.0);
    for (int mode = 0; mode < some.order(); ++mode) {
      const Index* indices = some.modes[mode].indices + block.first;
      const float* weight = weights[mode];
      for (Count at = 0; at < block.count; ++at) chances[at] *= weight[indices[at]];
    }
    for (Count at = 0; at < block.count; ++at) {
      chances[at] = std::abs(some.values[block.first + at]) / scale * (floor + chances[at]);
    }
  };
  OwnedEntries out = take_by_chance(entries, seed, find_chances);

  Entries kept = entries;
  kept.count = out.values.size();
  kept.values = out.values.data();
  for (int mode = 0; mode < kept.order(); ++mode) {
    kept.modes[mode].indices = out.coords.data() + mode * kept.count;
  }
  parallel_blocks(kept.count, kChancesAtOnce, [&](Count begin, Count end) {
    std::array<double, kChancesAtOnce> chances;
    find_chances(kept, Range{begin, end - begin}, chances.data());
    for (Count at = begin; at < end; ++at) out.values[at] /= std::min(1.0, chances[at - begin]);
  });
  return out;
}

}  // namespace ttals
