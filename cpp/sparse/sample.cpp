#include "sparse/sample.hpp"

#include <array>
#include <bit>
#include <cmath>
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
      for (bool are_equal = true; const Column& mode : entries.modes) {
        extend_hashes(std::span(hashes).first(count), mode.indices + first, are_equal);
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
  return make_entries(entries, total, [&](const auto* from, Index* coords, auto* values) {
    parallel_for(std::ssize(taken), [&](Count task) {
      for (int mode = 0; mode < entries.order(); ++mode) {
        const Index* indices = entries.modes[mode].indices + task * kTask;
        std::ranges::transform(taken[task], coords + mode * total + before[task],
                               [indices](Count at) { return indices[at]; });
      }
      std::ranges::transform(taken[task], values + before[task],
                             [own = from + task * kTask](Count at) { return own[at]; });
    });
  });
}

}  // namespace

template <class Scalar>
Buffer<Count> count_magnitudes(std::span<const Scalar> values) {
  constexpr Count kBins = Count{1} << kMagnitudeBits;
  constexpr Count kCopies = 4;  // of each counter, so that equal values do not wait for each other
  Buffer<Count> total(kBins, 0);
  std::mutex lock;
  parallel_blocks(std::ssize(values), Count{1} << 20, [&](Count begin, Count end) {
    Buffer<int> counts(kBins * kCopies, 0);
    for (Count at = begin; at < end; ++at) {
      const auto bin = static_cast<Count>(std::bit_cast<Key>(magnitude(values[at])) << 1 >>
                                          (64 - kMagnitudeBits));
      ++counts[bin * kCopies + at % kCopies];
    }
    const std::scoped_lock held(lock);
    for (Count at = 0; at < counts.size(); ++at) total[at / kCopies] += counts[at];
  });
  return total;
}

template <class Scalar>
Buffer<Scalar> divide_by_chances(std::span<const Scalar> values, Chances chances, double unit,
                                 double power) {
  Buffer<Scalar> out(std::ssize(values));
  parallel_blocks(out.size(), 8 * kChancesAtOnce, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      out[at] = values[at] / unit / std::pow(chances.of(values[at]), power);
    }
  });
  return out;
}

// Like terms bias a long running sum, so the sums are short, and are then added in pairs.
template <class Scalar>
ProbeSums sum_probes(std::span<const Scalar> values, const Scalar* model, Chances chances,
                     double unit, double cosine) {
  constexpr Count kSummed = 256;
  std::vector<ProbeSums> sums(ceil_div(std::ssize(values), kSummed));
  parallel_blocks(std::ssize(values), 32 * kSummed, [&](Count begin, Count end) {
    for (Count first = begin; first < end; first += kSummed) {
      const Count last = std::min(end, first + kSummed);
      double inner = 0;
      double squares = 0;
      double variance = 0;
      double largest = 0;
#pragma omp simd reduction(+ : inner, squares, variance) reduction(max : largest)
      for (Count at = first; at < last; ++at) {
        const double chance = chances.of(values[at]);
        const Scalar value = values[at] / unit;
        const Scalar weight = value / chance;
        const double miss = real_dot(weight, model[at] - cosine * value);
        const double square = real_dot(weight, value);
        inner += real_dot(weight, model[at]);
        squares += square;
        variance += miss * miss * (1 - chance);
        largest = std::max(largest, square * square * (1 - chance));
      }
      sums[first / kSummed] = {inner, squares, variance, largest};
    }
  });
  for (std::size_t step = 1; step < sums.size(); step *= 2) {
    for (std::size_t at = 0; at + step < sums.size(); at += 2 * step) {
      const auto [one, other] = std::pair(sums[at], sums[at + step]);
      sums[at] = {one.inner + other.inner, one.squares + other.squares,
                  one.variance + other.variance, std::max(one.largest, other.largest)};
    }
  }
  return sums.empty() ? ProbeSums{} : sums[0];
}

OwnedEntries sample_entries(const Entries& entries, Chances chances, Key seed) {
  return take_by_chance(entries, seed, [chances](const Entries& some, Range block, double* out) {
    const auto find = [&](const auto* values) {
      for (Count at = 0; at < block.count; ++at) out[at] = chances.of(values[block.first + at]);
    };
    std::visit(find, some.values);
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
    const auto find = [&](const auto* values) {
      for (Count at = 0; at < block.count; ++at) {
        chances[at] = magnitude(values[block.first + at]) / scale * (floor + chances[at]);
      }
    };
    std::visit(find, some.values);
  };
  OwnedEntries out = take_by_chance(entries, seed, find_chances);

  Entries kept = entries;
  kept.count = size_of(out.values);
  kept.values = view_of(out.values);
  for (int mode = 0; mode < kept.order(); ++mode) {
    kept.modes[mode].indices = out.coords.data() + mode * kept.count;
  }
  parallel_blocks(kept.count, kChancesAtOnce, [&](Count begin, Count end) {
    std::array<double, kChancesAtOnce> chances;
    find_chances(kept, Range{begin, end - begin}, chances.data());
    const auto divide = [&](auto& values) {
      for (Count at = begin; at < end; ++at) values[at] /= std::min(1.0, chances[at - begin]);
    };
    std::visit(divide, out.values);
  });
  return out;
}

TTALS_INSTANTIATE(count_magnitudes);
TTALS_INSTANTIATE(divide_by_chances);
TTALS_INSTANTIATE(sum_probes);

}  // namespace ttals
