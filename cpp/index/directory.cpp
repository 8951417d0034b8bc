#include "index/directory.hpp"

#include <array>

#include "core/parallel.hpp"
#include "keys/numbering.hpp"

namespace ttals {
namespace {

constexpr Count kSearchesPerTask = 128;

// Negative if the wanted key precedes the one whose words next_word() gives in turn, and zero if
// they are equal. It has no branch on the keys, which would be mispredicted.
template <class NextWord>
Count compare_key(const Word* wanted, Count words, NextWord next_word) {
  Count order = wanted[0] - static_cast<Count>(next_word());
  for (Count word = 1; word < words; ++word) {
    order |= (wanted[word] - static_cast<Count>(next_word())) & -Count{order == 0};
  }
  return order;
}

// Narrows each range of rows to its last key that is not past the wanted one, or else its first.
// The searches halve their ranges in turns, so that their cache misses overlap.
template <class Compare, class Prefetch>
void narrow(std::span<Range> ranges, const Compare& compare, const Prefetch& prefetch) {
  Count longest = 0;
  for (const Range& range : ranges) longest = std::max(longest, range.count);
  for (; longest > 1; longest -= longest / 2) {
    for (Count at = 0; at < std::ssize(ranges); ++at) {
      const auto [first, count] = ranges[at];
      const Count half = count / 2;
      ranges[at] = {first + half * Count{compare(at, first + half) >= 0}, count - half};
      prefetch(at, ranges[at].first + ranges[at].count / 2);
    }
  }
}

// Turns each range of fences into the block of fibres where its wanted key would be.
void find_blocks(const Directory& directory, const Word* wanted, std::span<Range> ranges) {
  const Word* fences = directory.fences.as<Word>();
  const Count words = directory.keys.columns();
  narrow(
      ranges,
      [=](Count at, Count row) {
        return compare_key(wanted + at * words, words,
                           [word = fences + row * words]() mutable { return *word++; });
      },
      [=](Count, Count row) { __builtin_prefetch(fences + row * words); });
  for (Range& range : ranges) {
    const Count first = range.first * kKeysPerFence;
    range = {first, std::min(kKeysPerFence, directory.fibres() - first)};
  }
}

// Turns each block of fibres into the two starts around its wanted fibre's entries, or into none.
void find_in_blocks(const BitTable& keys, const Word* wanted, std::span<Range> ranges) {
  std::array<Frame, kSearchesPerTask> frames;
  for (Count at = 0; at < std::ssize(ranges); ++at) frames[at] = keys.frame_of(ranges[at].first);
  const auto compare = [&, words = keys.columns()](Count at, Count row) {
    return compare_key(wanted + at * words, words,
                       [&, bit = frames[at].bit_of(row), field = frames[at].fields]() mutable {
                         const Key word = keys.item(bit, *field);
                         bit += field++->width();
                         return word;
                       });
  };
  narrow(ranges, compare, [&](Count at, Count row) { keys.prefetch(frames[at].bit_of(row)); });
  for (Count at = 0; at < std::ssize(ranges); ++at) {
    ranges[at].count = compare(at, ranges[at].first) == 0 ? 2 : 0;
  }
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
    for (Place& earlier : places_) earlier.shift += earlier.word == words_ - 1 ? bits : 0;
    places_.push_back({words_ - 1, 0, bits});
  }
}

Buffer<Range> Directory::find(const Buffer<Word>& wanted, Count entries) const {
  const Count words = keys.columns();
  const Range all_fences{0, fences.size / words};
  Buffer<Range> found(wanted.size() / words, all_fences);
  if (fibres() == 0) return found;
  fences.fetch({&all_fences, 1}, 32 * words);
  parallel_blocks(found.size(), kSearchesPerTask, [&](Count begin, Count end) {
    find_blocks(*this, &wanted[begin * words], std::span(&found[begin], end - begin));
  });

  keys.fetch(found);
  parallel_blocks(found.size(), kSearchesPerTask, [&](Count begin, Count end) {
    find_in_blocks(keys, &wanted[begin * words], std::span(&found[begin], end - begin));
  });

  starts.fetch(found);
  parallel_blocks(found.size(), kSearchesPerTask, [&](Count begin, Count end) {
    const std::span ranges(&found[begin], end - begin);
    for (const auto [fibre, count] : ranges) {
      if (count > 0) starts.prefetch(starts.frame_of(fibre).bit_of(fibre));
    }
    for (Range& range : ranges) {
      if (range.count == 0) continue;
      const Key first = starts.first_item_of(range.first);
      const Key last = starts.first_item_of(range.first + 1);
      if (first >= last || last > static_cast<Key>(entries)) throw Damage(kStartsOutOfRange);
      range = {static_cast<Count>(first), static_cast<Count>(last - first)};
    }
  });
  return found;
}

}  // namespace ttals
