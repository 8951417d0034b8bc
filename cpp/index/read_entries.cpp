#include "index/read_entries.hpp"

#include <array>

#include "core/parallel.hpp"

namespace ttals {
namespace {

constexpr Count kEntriesPerRead = Count{1} << 14;
constexpr Count kBurst = 16;  // copies of an index that are written at once

// The last of these fibres that starts at or before the entry, or else the first of them.
template <class StartOf>
Count fibre_holding(Count entry, Range fibres, const StartOf& start_of) {
  auto [first, count] = fibres;
  for (; count > 1; count -= count / 2) {
    if (start_of(first + count / 2) <= static_cast<Key>(entry)) first += count / 2;
  }
  return first;
}

// The fibres that hold a span of entries, ready to be read.
Range fibres_holding(const Directory& directory, Range span) {
  const auto fetch_start = [&](Count fibre) {
    const Range row{fibre, 1};
    directory.starts.fetch({&row, 1});
    return directory.starts.first_item_of(fibre);
  };
  const Range all{0, directory.fibres()};
  const Count first = fibre_holding(span.first, all, fetch_start);
  const Count last = fibre_holding(span.first + span.count - 1, all, fetch_start);
  if (all.count == 0 || last < first) throw Damage(kStartsOutOfRange);
  const Range fibres{first, last - first + 1};
  const Range starts{first, fibres.count + 1};
  directory.keys.fetch({&fibres, 1});
  directory.starts.fetch({&starts, 1});
  return fibres;
}

// Repeats each fibre's index from its start to the next. Whole bursts spare a mispredicted branch
// for each fibre. The next fibre overwrites what is too much, and nothing goes past `limit`.
void repeat_indices(std::span<const Key> words, KeyLayout::Place place, const Key* starts,
                    Key limit, Index* out) {
  for (const Key word : words) {
    const Index index = place.index_in(word);
    Key at = *starts;
    const Key end = *++starts;
    if (end + kBurst > limit) {
      std::fill(out + at, out + end, index);
      continue;
    }
    do {
      std::fill_n(out + at, kBurst, index);
    } while ((at += kBurst) < end);
  }
}

// Writes the other modes' indices of some entries. Those of mode k go to out + k * stride.
void read_keys(const Directory& directory, const KeyLayout& layout, Range fibres, Range entries,
               Index* out, Count stride) {
  const auto start_of = [&](Count fibre) { return directory.starts.first_item_of(fibre); };
  const auto begin = static_cast<Key>(entries.first);
  const Key end = begin + entries.count;
  Count fibre = fibre_holding(entries.first, fibres, start_of);
  const Count last = fibre_holding(entries.first + entries.count - 1, fibres, start_of);
  if (last < fibre || start_of(fibre) > begin || start_of(last + 1) < end) {
    throw Damage(kStartsOutOfRange);
  }

  std::array<Key, kBlockRows + 1> starts;
  std::array<Key, kBlockRows> words;
  for (Count count = 0; fibre <= last; fibre += count) {
    count = std::min(last + 1 - fibre, kBlockRows - fibre % kBlockRows);
    directory.starts.read_column({fibre, count + 1}, 0, starts.data());
    starts[0] = std::max(starts[0], begin);
    starts[count] = std::min(starts[count], end);
    Key out_of_order = 0;
    for (Count at = 0; at < count; ++at) out_of_order |= Key{starts[at] >= starts[at + 1]};
    if (out_of_order != 0) throw Damage(kStartsOutOfRange);
    for (Count at = 0; at <= count; ++at) starts[at] -= begin;

    Count word = -1;
    Index* indices = out;
    for (const KeyLayout::Place place : layout.places()) {
      if (std::exchange(word, place.word) != place.word) {
        directory.keys.read_column({fibre, count}, word, words.data());
      }
      repeat_indices(std::span(words).first(count), place, starts.data(), entries.count, indices);
      indices += stride;
    }
  }
}

}  // namespace

OwnedEntries read_entries(const FibreIndex& index, Range span) {
  OwnedEntries read{Buffer<Index>(std::ssize(index.shape) * span.count),
                    Buffer<double>(span.count)};
  if (span.count == 0) return read;
  const KeyLayout layout(index.shape, index.mode);
  const Range fibres = fibres_holding(index.directory, span);
  index.slices.fetch({&span, 1});
  index.values.fetch({&span, 1});
  parallel_blocks(span.count, kEntriesPerRead, [&](Count begin, Count end) {
    const Range entries{span.first + begin, end - begin};
    read_keys(index.directory, layout, fibres, entries, &read.coords[begin], span.count);
    index.decode(entries, reinterpret_cast<Node*>(&read.coords[index.mode * span.count + begin]),
                 &read.values[begin]);
  });
  return read;
}

}  // namespace ttals
