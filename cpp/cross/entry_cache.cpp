#include "cross/entry_cache.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

namespace ttals {

template <class Scalar>
std::vector<Scalar> EntryCache::fetch(std::span<const PointKey> wanted, const Locate& locate,
                                      const Function& function) {
  const Count batch = batch_size();
  std::vector<Scalar> found(wanted.size());
  std::vector<Count> indices;
  std::vector<Node> places;
  for (Count first = 0; first < std::ssize(wanted); first += std::ssize(places)) {
    if (std::ssize(keys_) >= capacity_) restore({}, Values());
    const Count known = std::ssize(keys_);
    indices.clear();
    places.clear();
    for (Count at = first; at < std::ssize(wanted) && std::ssize(keys_) < known + batch; ++at) {
      if (2 * keys_.size() >= slots_.size()) rebuild(2 * std::ssize(keys_));
      Node& slot = slot_of(wanted[at]);
      if (slot == 0) {
        keys_.push_back(wanted[at]);
        slot = static_cast<Node>(keys_.size());
        indices.resize(indices.size() + order_);
        locate(at, &indices[indices.size() - order_]);
      }
      places.push_back(slot - 1);
    }
    try {
      if (!indices.empty()) append(view_of(function(indices)), std::ssize(keys_) - known);
    } catch (...) {
      keys_.resize(known);
      rebuild(known);
      throw;
    }
    evaluations_ += std::ssize(keys_) - known;
    if (is_complex_ && !kIsComplex<Scalar>) throw BecameComplex();
    std::ranges::transform(places, &found[first], [&](Node place) { return value<Scalar>(place); });
  }
  return found;
}
template std::vector<double> EntryCache::fetch(std::span<const PointKey>, const Locate&,
                                               const Function&);
template std::vector<Complex> EntryCache::fetch(std::span<const PointKey>, const Locate&,
                                                const Function&);

OwnedValues EntryCache::list_all(std::span<const Count> sizes, const Function& function) {
  const Count total = std::reduce(sizes.begin(), sizes.end(), Count{1}, std::multiplies());
  Buffer<double> real(is_complex_ ? 0 : total);
  Buffer<Complex> complex(is_complex_ ? total : 0);
  const auto put = [&](Count place, Complex value) {
    if (is_complex_) {
      complex[place] = value;
    } else {
      real[place] = value.real();
    }
  };
  if (slots_.empty()) rebuild(0);
  // A bit for each cached key spares most lookups their two misses of the processor's cache.
  std::vector<bool> may_hold(4 * slots_.size());
  const auto bit_of = [&](PointKey key) { return key.high & (may_hold.size() - 1); };
  for (const PointKey key : keys_) may_hold[bit_of(key)] = true;

  std::vector<Count> point(order_);
  std::vector<PointKey> prefix_keys(order_ + 1);
  std::vector<Count> indices;
  std::vector<Count> places;
  for (Count place = 0, changed = 0; place < total; ++place) {
    for (Count mode = changed; mode < order_; ++mode) {
      prefix_keys[mode + 1] =
          prefix_keys[mode] + PointKey::of(mode, static_cast<Index>(point[mode]));
    }
    const PointKey key = prefix_keys.back();
    if (const Node slot = may_hold[bit_of(key)] ? slot_of(key) : 0; slot != 0) {
      put(place, value<Complex>(slot - 1));
    } else {
      for (const Count index : point) indices.push_back(index);
      places.push_back(place);
    }
    if (!places.empty() && (std::ssize(places) == batch_size() || place + 1 == total)) {
      const OwnedValues found = function(indices);
      const Values values = view_of(found);
      if (are_complex(values) && !is_complex_) {
        append(values, 0);
        complex = Buffer<Complex>(total);
        std::copy_n(std::exchange(real, {}).data(), place + 1, complex.data());
      }
      for (Count at = 0; at < std::ssize(places); ++at)
        put(places[at], value_at<Complex>(values, at));
      indices.clear();
      places.clear();
    }
    for (changed = order_ - 1; ++point[changed] == sizes[changed] && changed > 0; --changed) {
      point[changed] = 0;
    }
  }
  return is_complex_ ? OwnedValues(std::move(complex)) : std::move(real);
}

void EntryCache::restore(std::span<const PointKey> keys, Values values) {
  keys_.assign(keys.begin(), keys.end());
  real_.clear();
  imaginary_.clear();
  append(values, std::ssize(keys));
  rebuild(std::ssize(keys));
}

void EntryCache::append(Values values, Count count) {
  is_complex_ = is_complex_ || are_complex(values);
  if (is_complex_) imaginary_.resize(real_.size());
  for (Count at = 0; at < count; ++at) {
    const auto value = value_at<Complex>(values, at);
    real_.push_back(value.real());
    if (is_complex_) imaginary_.push_back(value.imag());
  }
}

Count EntryCache::batch_size() const {
  return std::clamp<Count>((Count{1} << 20) / order_, 1, Count{1} << 16);
}

Node& EntryCache::slot_of(PointKey key) {
  const Key mask = slots_.size() - 1;
  Key at = key.low & mask;
  while (slots_[at] != 0 && keys_[slots_[at] - 1] != key) at = (at + 1) & mask;
  return slots_[at];
}

void EntryCache::rebuild(Count room) {
  slots_.assign(std::bit_ceil<Key>(std::max<Count>(2 * room, 1024)), 0);
  for (Node place = 0; place < keys_.size(); ++place) slot_of(keys_[place]) = place + 1;
}

}  // namespace ttals
