#include "index/read_entries.hpp"

#include <array>
#include <cmath>

#include "core/parallel.hpp"

namespace ttals {
namespace {

constexpr Count kEntriesPerRead = Count{1} << 13;
constexpr Count kBurst = 16;  // copies of an index that are written at once

constexpr const char* kOutOfOrder = "its entries are out of order or out of range";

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
void repeat_indices(std::span<const Index> indices, const Key* starts, Key limit, Index* out) {
  for (const Index index : indices) {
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

void check_finite(std::span<const double> values) {
  Count not_finite = 0;
  for (const double value : values) not_finite += Count{!std::isfinite(value)};
  if (not_finite > 0) throw Damage("a value is not finite");
}

// One task's entries. Those of mode k go to coords + k * stride.
class Stretch {
 public:
  Stretch(const FibreIndex& index, const KeyLayout& layout, Range entries, Index* coords,
          Count stride)
      : index_(index), layout_(layout), entries_(entries), coords_(coords), stride_(stride) {}

  // `fibres` hold the entries, and have been fetched.
  void read(Range fibres, double* values) {
    Index* slices = coords_ + index_.mode * stride_;
    index_.decode(entries_, reinterpret_cast<Node*>(slices), values);
    if (index_.table.empty()) check_finite(std::span(values, index_.parts() * entries_.count));

    const auto start_of = [&](Count fibre) { return index_.directory.starts.first_item_of(fibre); };
    const Count end = entries_.first + entries_.count;
    const Count first = fibre_holding(entries_.first, fibres, start_of);
    const Count last = fibre_holding(end - 1, fibres, start_of);
    if (last < first || std::cmp_greater(start_of(first), entries_.first) ||
        std::cmp_less(start_of(last + 1), end)) {
      throw Damage(kStartsOutOfRange);
    }

    // Slices rise within a fibre, so every fall must be at the start of one.
    int falls = 0;
    for (Count at = 1; at < entries_.count; ++at) falls += int{slices[at] <= slices[at - 1]};
    for (Count fibre = first, count = 0; fibre <= last; fibre += count) {
      count = std::min(last + 1 - fibre, kBlockRows - fibre % kBlockRows);
      read_starts({fibre, count});
      read_keys({fibre, count});
      for (const Key start : std::span(starts_).first(count).subspan(fibre == first ? 1 : 0)) {
        falls -= int{slices[start] <= slices[start - 1]};
      }
    }
    if (falls != 0) throw Damage(kOutOfOrder);
  }

 private:
  void read_starts(Range fibres) {
    const auto begin = static_cast<Key>(entries_.first);
    const Count count = fibres.count;
    index_.directory.starts.read_column({fibres.first, count + 1}, 0, starts_.data());
    starts_[0] = std::max(starts_[0], begin);
    starts_[count] = std::min<Key>(starts_[count], begin + entries_.count);
    Key empty = 0;
    for (Count at = 0; at < count; ++at) empty |= Key{starts_[at] >= starts_[at + 1]};
    if (empty != 0) throw Damage(kStartsOutOfRange);
    for (Count at = 0; at <= count; ++at) starts_[at] -= begin;
  }

  // Writes the fibres' indices, and checks that each fibre follows the one before it.
  void read_keys(Range fibres) {
    const Count count = fibres.count;
    std::array<Key, kBlockRows> words;
    std::array<Index, kBlockRows + 1> indices;  // of the fibre before, and then of these
    std::array<Index, kBlockRows> steps{};  // in the first mode where a fibre differs from the last
    Count word = -1;
    for (int mode = 0; mode < index_.mode; ++mode) {
      const KeyLayout::Place place = layout_.places()[mode];
      if (std::exchange(word, place.word) != place.word) {
        index_.directory.keys.read_column(fibres, word, words.data());
      }
      Index* out = coords_ + mode * stride_;
      indices[0] = starts_[0] == 0 ? 0 : out[starts_[0] - 1];
      for (Count at = 0; at < count; ++at) indices[at + 1] = place.index_in(words[at]);
      Index least = indices[1];
      Index most = indices[1];
      for (Count at = 0; at < count; ++at) {
        least = std::min(least, indices[at + 1]);
        most = std::max(most, indices[at + 1]);
        steps[at] |= (indices[at + 1] - indices[at]) & -Index{steps[at] == 0};
      }
      if (most >= index_.shape[mode]) throw Damage(kOutOfOrder);
      if (least == most) {
        std::fill(out + starts_[0], out + starts_[count], least);
      } else {
        repeat_indices(std::span(&indices[1], count), starts_.data(), entries_.count, out);
      }
    }
    if (starts_[0] == 0) steps[0] = 1;
    Index least_step = 1;
    for (Count at = 0; at < count; ++at) least_step = std::min(least_step, steps[at]);
    if (least_step <= 0) throw Damage(kOutOfOrder);
  }

  const FibreIndex& index_;
  const KeyLayout& layout_;
  Range entries_;
  Index* coords_;
  Count stride_;
  std::array<Key, kBlockRows + 1> starts_;  // of a block's fibres, within the stretch
};

}  // namespace

void read_entries(const FibreIndex& index, Range span, Index* coords, double* values) {
  if (span.count == 0) return;
  const KeyLayout layout(index.shape, index.mode);
  const Range fibres = fibres_holding(index.directory, span);
  index.slices.fetch({&span, 1});
  index.values.fetch({&span, 1});
  check_finite(index.table);
  parallel_blocks(span.count, kEntriesPerRead, [&](Count begin, Count end) {
    Stretch(index, layout, {span.first + begin, end - begin}, coords + begin, span.count)
        .read(fibres, values + index.parts() * begin);
  });
  for (Count seam = kEntriesPerRead; seam < span.count; seam += kEntriesPerRead) {
    const Index* after = coords + seam;
    for (int mode = 0; mode < index.mode && after[-1] == after[0]; ++mode) after += span.count;
    if (after[-1] >= after[0]) throw Damage(kOutOfOrder);
  }
}

}  // namespace ttals
