#include "keys/numbering.hpp"

#include "core/partition.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kKeysPerTask = Count{1} << 13;

// A key's number is the count of set bits before its own.
Buffer<Key> renumber_by_bitmap(Buffer<Key>& keys, Count words) {
  Buffer<Key> bitmap(words, 0);
  parallel_blocks(keys.size(), kKeysPerTask, [in = keys.data(), &bitmap](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      Key* word = &bitmap[in[at] / 64];
      const Key bit = Key{1} << in[at] % 64;
      if ((__atomic_load_n(word, __ATOMIC_RELAXED) & bit) == 0) {
        __atomic_fetch_or(word, bit, __ATOMIC_RELAXED);
      }
    }
  });

  Partition present(words, 1, [&](Count begin, Count end, auto emit) {
    for (Count word = begin; word < end; ++word) {
      for (Key bits = bitmap[word]; bits != 0; bits &= bits - 1) {
        emit(0, word * 64 + std::countr_zero(bits), bits == bitmap[word]);
      }
    }
  });
  Buffer<Key> distinct(present.total());
  Buffer<Count> before(words);  // set for the words that hold a key
  present.place([&](Count number, Key key, bool first_in_word) {
    distinct[number] = key;
    if (first_in_word) before[key / 64] = number;
  });

  parallel_blocks(keys.size(), kKeysPerTask, [&, out = keys.data()](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      const Key key = out[at];
      out[at] = before[key / 64] + std::popcount(bitmap[key / 64] & ((Key{1} << key % 64) - 1));
    }
  });
  return distinct;
}

Buffer<Key> renumber_by_sorting(Buffer<Key>& keys, int bits) {
  const Count count = keys.size();
  const auto sorted = sort_with_positions(std::move(keys), {0, bits});
  const auto runs =
      find_runs(count, [&](Count at) { return sorted.keys[at] != sorted.keys[at - 1]; });
  Buffer<Key> distinct(runs.size() - 1);
  keys = Buffer<Key>(count);
  parallel_runs(runs, kKeysPerTask, [&](Count first, Count last) {
    for (Count run = first; run < last; ++run) {
      distinct[run] = sorted.keys[runs[run]];
      for (Count at = runs[run]; at < runs[run + 1]; ++at) keys[sorted.payload[at]] = run;
    }
  });
  return distinct;
}

}  // namespace

Buffer<Key> renumber(Buffer<Key>& keys, Key largest) {
  const auto words = static_cast<Count>(largest / 64 + 1);
  if (words <= keys.size()) return renumber_by_bitmap(keys, words);
  return renumber_by_sorting(keys, static_cast<int>(std::bit_width(largest)));
}

}  // namespace ttals
