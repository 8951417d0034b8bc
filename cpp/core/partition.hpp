// Dealing items out in parallel, in order and without atomics.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <numeric>
#include <vector>

#include "core/buffer.hpp"
#include "core/hash.hpp"
#include "core/parallel.hpp"

namespace ttals {

// A stable counting sort in two passes, so that the caller can allocate between them.
// visit(begin, end, emit) calls emit(bucket, extra...) for each item of a block that it keeps,
// and must do the same both times.
template <class Visit>
class Partition {
 public:
  Partition(Count items, Count buckets, Visit visit)
      : items_(items),
        block_(std::max({Count{1} << 13, 16 * buckets, ceil_div(items, 1024)})),
        stride_(ceil_div(buckets, 8) * 8),  // a block's counters share no cache line
        visit_(visit),
        next_(ceil_div(items, block_) * stride_, 0),
        starts_(buckets + 1) {
    parallel_blocks(items_, block_, [&](Count begin, Count end) {
      Count* counts = &next_[begin / block_ * stride_];
      visit_(begin, end, [counts](Count bucket, auto...) { ++counts[bucket]; });
    });
    Count total = 0;
    for (Count bucket = 0; bucket < buckets; ++bucket) {
      for (Count at = bucket; at < next_.size(); at += stride_) {
        total += std::exchange(next_[at], total);
      }
      starts_[bucket + 1] = total;
    }
  }

  const std::vector<Count>& starts() const { return starts_; }
  Count total() const { return starts_.back(); }

  // Calls put(final position, extra...) for each item. Call it once.
  template <class Put>
  void place(const Put& put) {
    parallel_blocks(items_, block_, [&](Count begin, Count end) {
      Count* next = &next_[begin / block_ * stride_];
      visit_(begin, end,
             [next, put](Count bucket, auto... extra) { put(next[bucket]++, extra...); });
    });
  }

 private:
  Count items_, block_, stride_;
  Visit visit_;
  Buffer<Count> next_;  // (blocks, buckets)
  std::vector<Count> starts_;
};

// Calls body(item) in order for each of `count` items that passes a test, on the calling thread.
// The tests run as vectors and become a mask of bits, so a passing item costs no wrong branch.
template <class Test, class Body>
[[gnu::always_inline]] inline void for_each_where(Count count, const Test& passes,
                                                  const Body& body) {
  constexpr Count kTested = 1024;
  constexpr Key kBytesToBits = 0x0102040810204080;  // times 8 bytes of 0 or 1, in the top byte
  std::array<std::uint8_t, kTested + 64> flags;
  for (Count first = 0; first < count; first += kTested) {
    const Count tested = std::min(kTested, count - first);
#pragma omp simd
    for (Count at = 0; at < tested; ++at) flags[at] = std::uint8_t{passes(first + at)};
    std::fill_n(&flags[tested], 64, 0);
    for (Count word = 0; word < tested; word += 64) {
      Key mask = 0;
      for (int bit = 0; bit < 64; bit += 8) {
        Key bytes = 0;
        std::memcpy(&bytes, &flags[word + bit], 8);
        mask |= bytes * kBytesToBits >> 56 << bit;
      }
      for (; mask != 0; mask &= mask - 1) body(first + word + std::countr_zero(mask));
    }
  }
}

// Where each run starts among `count` items, and then `count`. differs(i) compares i with i - 1.
template <class Differs>
Buffer<Count> find_runs(Count count, const Differs& differs) {
  constexpr Count kBlock = Count{1} << 13;
  // Where runs start is hard to predict, so neither pass branches on it.
  const auto starts_run = [&](Count item) { return Count{item == 0 || differs(item)}; };
  std::vector<Count> before(ceil_div(count, kBlock) + 1);  // each block, in runs
  parallel_blocks(count, kBlock, [&](Count begin, Count end) {
    Count runs = 0;
    for (Count item = begin; item < end; ++item) runs += starts_run(item);
    before[begin / kBlock + 1] = runs;
  });
  std::partial_sum(before.begin(), before.end(), before.begin());

  Buffer<Count> starts(before.back() + 1);
  parallel_for(std::ssize(before) - 1, [&, out = starts.data()](Count block) {
    const Count last = before[block + 1];
    for (Count run = before[block], item = block * kBlock; run < last; run += starts_run(item++)) {
      out[run] = item;
    }
  });
  starts[before.back()] = count;
  return starts;
}

// Calls body(first run, last run + 1) on groups of whole runs with about `block` items each.
template <class Body>
void parallel_runs(std::span<const Count> starts, Count block, const Body& body) {
  const auto run_from = [&](Count item) {
    return std::ranges::lower_bound(starts, starts.front() + item) - starts.begin();
  };
  parallel_blocks(starts.back() - starts.front(), block,
                  [&](Count begin, Count end) { body(run_from(begin), run_from(end)); });
}

// Cuts [0, limit) into `parts` ranges that are about equally popular among value_at(0..count).
// A thread that owns such a range of an output needs neither atomics nor a copy of its own.
template <class ValueAt>
std::vector<Count> balanced_bounds(Count count, Count limit, Count parts, const ValueAt& value_at) {
  std::vector<Count> bounds(parts + 1, limit);
  bounds[0] = 0;
  if (count == 0 || parts == 1) return bounds;
  std::vector<Count> probes(std::min(count, 512 + 64 * parts));
  const auto size = static_cast<Count>(probes.size());
  for (Count probe = 0; probe < size; ++probe) {
    probes[probe] = value_at(static_cast<Count>((Wide{probe * kGoldenRatio} * count) >> 64));
  }
  std::sort(probes.begin(), probes.end());
  for (Count part = 1; part < parts; ++part) bounds[part] = probes[part * size / parts];
  return bounds;
}

}  // namespace ttals
