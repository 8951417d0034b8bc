// Finding fibres among the sorted keys of those that hold entries.
#pragma once

#include <span>
#include <vector>

#include "index/pages.hpp"

namespace ttals {

// An array of unsigned integers or doubles, in memory or in a file.
struct Stored {
  const std::byte* data = nullptr;
  Count size = 0;
  int item_bytes = 0;
  Pages* pages = nullptr;  // if it lies in a file

  template <class T>
  const T* as() const {
    return reinterpret_cast<const T*>(data);
  }
  void prefetch(Count at) const { __builtin_prefetch(data + at * item_bytes); }
  void fetch(std::span<const Range> ranges, Count items = 1) const {
    if (pages != nullptr) pages->fetch(ranges, items * item_bytes);
  }
};

using Word = std::uint32_t;

// A fibre's key is its indices in the other modes, packed into words from the highest bit in use.
// A mode that would not fit in a word starts the next one.
class KeyLayout {
 public:
  KeyLayout(std::span<const Count> shape, int mode);

  Count words() const { return words_; }

  // index_in(k) gives the index in the k-th of the other modes.
  template <class IndexIn>
  void pack(const IndexIn& index_in, Word* key) const {
    std::fill_n(key, words_, 0);
    for (Count other = 0; other < std::ssize(fields_); ++other) {
      const auto [word, bits] = fields_[other];
      key[word] = key[word] << bits | static_cast<Word>(index_in(other));
    }
  }

 private:
  struct Field {
    Count word;
    int bits;
  };

  std::vector<Field> fields_;
  Count words_ = 1;
};

constexpr Count kKeysPerFence = 256;

struct Directory {
  Count words;
  Stored keys;    // (fibres, words), in order
  Stored fences;  // every kKeysPerFence-th of them, so that a search reads about one page of keys
  Stored starts;  // of each fibre's entries, and then their count; in 32 or 64 bits

  Count fibres() const { return keys.size / words; }

  // The entries of each of the (count, words) wanted fibres, which are none if it is not listed.
  Buffer<Range> find(const Buffer<Word>& wanted, Count entries) const;
};

}  // namespace ttals
