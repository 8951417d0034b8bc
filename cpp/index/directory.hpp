// Finding fibres among the sorted keys of those that hold entries.
#pragma once

#include <span>
#include <vector>

#include "index/bit_table.hpp"

namespace ttals {

using Word = std::uint32_t;

// A fibre's key is its indices in the other modes, packed into words from the highest bit in use.
// A mode that would not fit in a word starts the next one.
class KeyLayout {
 public:
  // Where one mode's index lies in a key.
  struct Place {
    Count word;
    int shift;
    int bits;

    Index index_in(Key its_word) const {
      return static_cast<Index>(its_word >> shift & ((Key{1} << bits) - 1));
    }
  };

  KeyLayout(std::span<const Count> shape, int mode);

  Count words() const { return words_; }
  std::span<const Place> places() const { return places_; }

  // index_in(k) gives the index in the k-th of the other modes.
  template <class IndexIn>
  void pack(const IndexIn& index_in, Word* key) const {
    std::fill_n(key, words_, 0);
    for (Count other = 0; other < std::ssize(places_); ++other) {
      const Place place = places_[other];
      key[place.word] |= static_cast<Word>(static_cast<Key>(index_in(other)) << place.shift);
    }
  }

 private:
  std::vector<Place> places_;
  Count words_ = 1;
};

constexpr Count kKeysPerFence = kBlockRows;
constexpr const char* kStartsOutOfRange = "a fibre's entries are out of range";

struct Directory {
  BitTable keys;    // (fibres, words), in order
  Stored fences;    // the first key of each block, so that a search reads only one block
  BitTable starts;  // of each fibre's entries, and then their count

  Count fibres() const { return keys.rows(); }

  // The entries of each of the (count, words) wanted fibres, which are none if it is not listed.
  Buffer<Range> find(const Buffer<Word>& wanted, Count entries) const;
};

}  // namespace ttals
