// The values of a function of indices, each asked for only once.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/buffer.hpp"
#include "core/hash.hpp"

namespace ttals {

// A point's key is the sum of its indices' keys, and so of those of any prefix and the rest. With
// 128 bits, two points of one run never share a key.
struct PointKey {
  Key low = 0;
  Key high = 0;

  static PointKey of(Count mode, Index index) {
    const Key place = static_cast<Key>(mode) << 32 | static_cast<Key>(index);
    return {split_mix(1, place), split_mix(split_mix(2, place), 0)};
  }
  PointKey operator+(PointKey other) const { return {low + other.low, high + other.high}; }
  bool operator==(const PointKey&) const = default;
};

class EntryCache {
 public:
  // Fills the values at (count, order) indices.
  using Function = std::function<void(std::span<const Count>, std::span<double>)>;
  // Writes the indices of one of the wanted points.
  using Locate = std::function<void(Count, Count*)>;

  // Once it holds `capacity` entries, it starts again.
  EntryCache(Count order, Count capacity) : order_(order), capacity_(capacity) {}

  // The values at these keys. The missing ones are evaluated together, in batches of bounded size.
  std::vector<double> fetch(std::span<const PointKey> wanted, const Locate& locate,
                            const Function& function);

  // Every entry of a grid, in row-major order. Those that it evaluates are not kept.
  Buffer<double> list_all(std::span<const Count> sizes, const Function& function);

  void restore(std::span<const PointKey> keys, std::span<const double> values);

  Count order() const { return order_; }
  Count evaluations() const { return evaluations_; }
  std::span<const PointKey> keys() const { return keys_; }
  std::span<const double> values() const { return values_; }

 private:
  Count batch_size() const;
  Node& slot_of(PointKey key);
  void rebuild(Count room);

  Count order_;
  Count capacity_;
  Count evaluations_ = 0;
  std::vector<PointKey> keys_;  // in the order of their evaluation
  std::vector<double> values_;
  std::vector<Node> slots_;  // by open addressing: a place in keys_ from 1, or 0
};

}  // namespace ttals
