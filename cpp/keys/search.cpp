#include "keys/search.hpp"

#include <functional>

#include "core/parallel.hpp"

namespace ttals {
namespace {

constexpr Count kNodeKeys = 16;  // two cache lines

// The position after those of the `count` keys from `first` that come before `wanted`.
template <class Before>
[[gnu::always_inline]] inline Count pass(const Key* keys, Count first, Count count, Key wanted,
                                         Before before) {
  Count passed = first;
#pragma GCC unroll 1  // or it is unrolled before it can be vectorised
  for (Count at = 0; at < count; ++at) passed += Count{before(keys[first + at], wanted)};
  return passed;
}

}  // namespace

SortedKeys::SortedKeys(Buffer<Key> sorted) {
  levels_.push_back(std::move(sorted));
  while (levels_.back().size() >= kNodeKeys) {
    const Buffer<Key>& below = levels_.back();
    Buffer<Key> lasts(below.size() / kNodeKeys);
    parallel_blocks(lasts.size(), Count{1} << 12, [&](Count begin, Count end) {
      for (Count node = begin; node < end; ++node) lasts[node] = below[(node + 1) * kNodeKeys - 1];
    });
    levels_.push_back(std::move(lasts));
  }
}

void SortedKeys::find(std::span<Search> searches) const {
  const Buffer<Key>& top = levels_.back();
  for (Search& search : searches) {
    search.begin = pass(top.data(), 0, top.size(), search.low, std::less{});
    search.end = pass(top.data(), 0, top.size(), search.high, std::less_equal{});
  }
  for (auto level = levels_.rbegin() + 1; level != levels_.rend(); ++level) {
    const Key* keys = level->data();
    const Count last_node = level->size() - kNodeKeys;  // it may overlap the one before
    for (Search& search : searches) {
      for (Count* position : {&search.begin, &search.end}) {
        *position = std::min(*position * kNodeKeys, last_node);
        __builtin_prefetch(keys + *position);
        __builtin_prefetch(keys + *position + kNodeKeys / 2);
      }
    }
    for (Search& search : searches) {
      search.begin = pass(keys, search.begin, kNodeKeys, search.low, std::less{});
      search.end = pass(keys, search.end, kNodeKeys, search.high, std::less_equal{});
    }
  }
}

}  // namespace ttals
