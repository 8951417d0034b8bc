// Sorted keys, and many searches among them at once.
#pragma once

#include <span>
#include <vector>

#include "core/buffer.hpp"

namespace ttals {

// A static B-tree. Each level holds every 16th key of the one below, so a search waits for memory
// at only the lowest two or three, and the tree adds half a byte to each key.
class SortedKeys {
 public:
  // The positions [begin, end) of the keys from `low` to `high`.
  struct Search {
    Key low, high;
    Count begin, end;
  };
  static constexpr Search kNothing{1, 0, 0, 0};

  SortedKeys() = default;
  explicit SortedKeys(Buffer<Key> sorted);

  const Key* data() const { return levels_.front().data(); }

  // The searches descend together, so that their cache misses overlap. A few hundred fit in cache.
  void find(std::span<Search> searches) const;

 private:
  std::vector<Buffer<Key>> levels_;  // from the keys themselves up to less than one node
};

}  // namespace ttals
