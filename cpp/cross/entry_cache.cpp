#include "cross/entry_cache.hpp"

#include <algorithm>
#include <bit>

namespace ttals {

std::vector<double> EntryCache::fetch(std::span<const PointKey> wanted, const Locate& locate,
                                      const Function& function) {
  const Count batch = std::clamp<Count>((Count{1} << 20) / order_, 1, Count{1} << 16);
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

void EntryCache::restore(std::span<const PointKey> keys, std::span<const double> values) {
  keys_.assign(keys.begin(), keys.end());
  values_.assign(values.begin(), values.end());
  rebuild(std::ssize(keys));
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
