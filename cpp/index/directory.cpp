#include "index/directory.hpp"

#include "core/parallel.hpp"
#include "keys/numbering.hpp"

namespace ttals {
namespace {

constexpr Count kSearchesPerTask = 128;

bool precedes(const Word* first, const Word* second, Count words) {
  if (words == 1) return *first < *second;
  return std::lexicographical_compare(first, first + words, second, second + words);
}

// Narrows each range of `keys` to its last key that is not past the wanted one, or else its first.
// A task's searches halve their ranges in turns, so that their cache misses overlap.
void narrow(const Word* keys, const Word* wanted, Count words, Buffer<Range>& ranges) {
  parallel_blocks(ranges.size(), kSearchesPerTask,
                  [=, all = ranges.data()](Count begin, Count end) {
                    Count longest = 0;
                    for (Count at = begin; at < end; ++at)
                      longest = std::max(longest, all[at].count);
                    for (; longest > 1; longest -= longest / 2) {
                      for (Count at = begin; at < end; ++at) {
                        const auto [first, count] = all[at];
                        const Count half = count / 2;
                        const bool is_before =
                            precedes(wanted + at * words, keys + (first + half) * words, words);
                        all[at] = {first + half * Count{!is_before}, count - half};
                        __builtin_prefetch(keys + (all[at].first + all[at].count / 2) * words);
                      }
                    }
                  });
}

}  // namespace

KeyLayout::KeyLayout(std::span<const Count> shape, int mode) {
  int used = 0;
  for (Count other = 0; other < std::ssize(shape); ++other) {
    if (other == mode) continue;
    const int bits = bits_for(shape[other]);
    used += bits;
    if (used > 32) {
      used = bits;
      ++words_;
    }
    fields_.push_back({words_ - 1, bits});
  }
}

Buffer<Range> Directory::find(const Buffer<Word>& wanted, Count entries) const {
  const Range all_fences{0, fences.size / words};
  Buffer<Range> found(wanted.size() / words, all_fences);
  if (fibres() == 0) return found;
  fences.fetch({&all_fences, 1}, words);
  narrow(fences.as<Word>(), wanted.data(), words, found);

  for (Range& range : found) {
    const Count first = range.first * kKeysPerFence;
    range = {first, std::min(kKeysPerFence, fibres() - first)};
  }
  keys.fetch(found, words);
  narrow(keys.as<Word>(), wanted.data(), words, found);

  parallel_blocks(found.size(), 16 * kSearchesPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      const Word* key = keys.as<Word>() + found[at].first * words;
      found[at].count = std::equal(key, key + words, &wanted[at * words]) ? 2 : 0;
    }
  });
  starts.fetch(found);

  const auto start = [this](Count fibre) -> Key {
    return starts.item_bytes == 4 ? starts.as<std::uint32_t>()[fibre] : starts.as<Key>()[fibre];
  };
  parallel_blocks(found.size(), 16 * kSearchesPerTask, [&](Count begin, Count end) {
    for (Range& range : std::span(&found[begin], end - begin)) {
      if (range.count == 0) continue;
      const Key first = start(range.first);
      const Key last = start(range.first + 1);
      if (first >= last || last > static_cast<Key>(entries)) {
        throw Damage("a fibre's entries are out of range");
      }
      range = {static_cast<Count>(first), static_cast<Count>(last - first)};
    }
  });
  return found;
}

}  // namespace ttals
