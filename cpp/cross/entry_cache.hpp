// The values of a function of indices, each asked for only once.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/buffer.hpp"
#include "core/hash.hpp"
#include "core/values.hpp"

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

// A function has returned its first complex values to work that was being done in real numbers.
// They are in the cache, so the work can start again without evaluating anything twice.
struct BecameComplex : std::exception {};

class EntryCache {
 public:
  // Returns the values at (count, order) indices. Each call may return either type.
  using Function = std::function<OwnedValues(std::span<const Count>)>;
  // Writes the indices of one of the wanted points.
  using Locate = std::function<void(Count, Count*)>;

  // Once it holds `capacity` entries, it starts again.
  EntryCache(Count order, Count capacity) : order_(order), capacity_(capacity) {}

  // The values at these keys. The missing ones are evaluated together, in batches of bounded size.
  template <class Scalar>
  std::vector<Scalar> fetch(std::span<const PointKey> wanted, const Locate& locate,
                            const Function& function);

  // Every entry of a grid, in row-major order. Those that it evaluates are not kept.
  OwnedValues list_all(std::span<const Count> sizes, const Function& function);

  void restore(std::span<const PointKey> keys, Values values);

  Count order() const { return order_; }
  Count evaluations() const { return evaluations_; }
  std::span<const PointKey> keys() const { return keys_; }
  bool is_complex() const { return is_complex_; }

  // Of the key at this place in `keys`.
  template <class Scalar>
  Scalar value(Count place) const {
    if constexpr (kIsComplex<Scalar>) {
      if (is_complex_) return {real_[place], imaginary_[place]};
    }
    return real_[place];
  }

  // Returns work(double{}), or work(Complex{}) if the function has any complex value.
  template <class Work>
  auto in_its_type(const Work& work) {
    try {
      if (!is_complex_) return work(double{});
    } catch (const BecameComplex&) {  // NOLINT(bugprone-empty-catch)
    }
    return work(Complex{});
  }

 private:
  Count batch_size() const;
  void append(Values values, Count count);
  Node& slot_of(PointKey key);
  void rebuild(Count room);

  Count order_;
  Count capacity_;
  Count evaluations_ = 0;
  std::vector<PointKey> keys_;            // in the order of their evaluation
  std::vector<double> real_, imaginary_;  // the second only if it is complex
  bool is_complex_ = false;
  std::vector<Node> slots_;  // by open addressing: a place in keys_ from 1, or 0
};

}  // namespace ttals
