#include "sparse/census.hpp"

#include <array>
#include <bit>
#include <cmath>
#include <mutex>

#include "core/hash.hpp"
#include "core/parallel.hpp"

namespace ttals {
namespace {

// HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007).
class DistinctCounter {
 public:
  void add(Key hash) {
    auto& most = zeros_[hash % kRegisters];
    const auto zeros = static_cast<std::uint8_t>(std::countl_zero(hash | 1) + 1);
    if (zeros > most) most = zeros;
  }

  void merge(const DistinctCounter& other) {
    for (int at = 0; at < kRegisters; ++at) zeros_[at] = std::max(zeros_[at], other.zeros_[at]);
  }

  Count estimate() const {
    double harmonic = 0;
    for (const int zeros : zeros_) harmonic += std::ldexp(1.0, -zeros);
    const double raw = 0.7205 * kRegisters * kRegisters / harmonic;
    const auto empty = static_cast<double>(std::count(zeros_.begin(), zeros_.end(), 0));
    const bool few = raw < 2.5 * kRegisters && empty > 0;
    return std::llround(few ? kRegisters * std::log(kRegisters / empty) : raw);
  }

 private:
  static constexpr int kRegisters = 1024;
  std::array<std::uint8_t, kRegisters> zeros_{};
};

struct Tally {
  std::vector<Count> prefixes;
  std::vector<DistinctCounter> suffixes;

  explicit Tally(int order) : prefixes(order), suffixes(order) {}
};

constexpr Count kBlock = 1024;

void count_block(const Entries& entries, Count begin, Count end, Tally& tally) {
  std::array<int, kBlock> is_new{};
  std::array<Key, kBlock> hash{};
  is_new[0] = int{begin == 0};
  for (int depth = 0; depth < entries.order(); ++depth) {
    const Index* front = entries.modes[depth].indices;
    for (Count at = std::max<Count>(begin, 1); at < end; ++at) {
      is_new[at - begin] |= int{front[at] != front[at - 1]};
    }
    tally.prefixes[depth] += std::count(is_new.begin(), is_new.end(), 1);

    if (depth == entries.order() - 1) break;  // whole tuples are all distinct
    const Index* back = entries.modes[entries.order() - 1 - depth].indices + begin;
    for (Count at = 0; at < end - begin; ++at) hash[at] = split_mix(hash[at], back[at]);
    DistinctCounter& counter = tally.suffixes[depth];
    for (Count at = 0; at < end - begin; ++at) counter.add(hash[at]);
  }
}

}  // namespace

Census take_census(const Entries& entries) {
  Tally total(entries.order());
  std::mutex lock;
  parallel_blocks(entries.count, 256 * kBlock, [&](Count begin, Count end) {
    Tally tally(entries.order());
    for (Count at = begin; at < end; at += kBlock) {
      count_block(entries, at, std::min(at + kBlock, end), tally);
    }
    const std::scoped_lock held(lock);
    for (int depth = 0; depth < entries.order(); ++depth) {
      total.prefixes[depth] += tally.prefixes[depth];
      total.suffixes[depth].merge(tally.suffixes[depth]);
    }
  });

  Census census{total.prefixes, {}};
  for (const auto& counter : total.suffixes) {
    census.suffixes.push_back(std::min(counter.estimate(), entries.count));
  }
  census.suffixes.back() = entries.count;
  return census;
}

}  // namespace ttals
