#include "cross/entry_cache.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

namespace ttals {

std::vector<double> EntryCache::fetch(std::span<const PointKey> wanted, const Locate& locate,
                                      const Function& function) {
  const Count batch = batch_size();
  std::vector<double> found(wanted.size());
  std::vector<Count> indices;
  std::vector<Node> places;
  for (Count first = 0; first < std::ssize(wanted); first += std::ssize(places)) {
    if (std::ssize(keys_) >= capacity_) restore({}, {});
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
    values_.resize(keys_.size());
    try {
      if (!indices.empty()) function(indices, std::span(values_).subspan(known));
    } catch (...) {
      keys_.resize(known);
      values_.resize(known);
      rebuild(known);
      throw;
    }
    evaluations_ += std::ssize(keys_) - known;
    std::ranges::transform(places, &found[first], [&](Node place) { return values_[place]; });
  }
  return found;
}

Buffer<double> EntryCache::list_all(std::span<const Count> sizes, const Function& function) {
  Buffer<double> all(std::reduce(sizes.begin(), sizes.end(), Count{1}, std::multiplies()));
  if (slots_.empty()) rebuild(0);
  // A bit for each cached key spares most lookups their two misses of the processor's cache.
  std::vector<bool> may_hold(4 * slots_.size());
  const auto bit_of = [&](PointKey key) { return key.high & (may_hold.size() - 1); };
  for (const PointKey key : keys_) may_hold[bit_of(key)] = true;

  std::vector<Count> point(order_);
  std::vector<PointKey> prefix_keys(order_ + 1);
  std::vector<Count> indices;
  std::vector<Count> places;
  std::vector<double> values;
  for (Count place = 0, changed = 0; place < all.size(); ++place) {
    for (Count mode = changed; mode < order_; ++mode) {
      prefix_keys[mode + 1] =
          prefix_keys[mode] + PointKey::of(mode, static_cast<Index>(point[mode]));
    }
    const PointKey key = prefix_keys.back();
    if (const Node slot = may_hold[bit_of(key)] ? slot_of(key) : 0; slot != 0) {
      all[place] = values_[slot - 1];
    } else {
      for (const Count index : point) indices.push_back(index);
      places.push_back(place);
    }
    if (!places.empty() && (std::ssize(places) == batch_size() || place + 1 == all.size())) {
      values.resize(places.size());
      function(indices, values);
      for (std::size_t at = 0; at < places.size(); ++at) all[places[at]] = values[at];
      indices.clear();
      places.clear();
    }
    for (changed = order_ - 1; ++point[changed] == sizes[changed] && changed > 0; --changed) {
      point[changed] = 0;
    }
  }
  return all;
}

void EntryCache::restore(std::span<const PointKey> keys, std::span<const double> values) {
  keys_.assign(keys.begin(), keys.end());
  values_.assign(values.begin(), values.end());
  rebuild(std::ssize(keys));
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
