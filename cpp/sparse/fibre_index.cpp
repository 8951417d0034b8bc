#include "sparse/fibre_index.hpp"

#include <array>
#include <cstdlib>
#include <functional>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kKeysPerSignpost = 64;
constexpr Count kSumsInCache = Count{1} << 16;

constexpr int kSearches = 16;

template <class T>
using Searches = std::array<T, kSearches>;

// Moves each position past those of the next `count` keys that come before its wanted one. Several
// searches run at once and without branches, so that their cache misses overlap.
template <class Before>
void search(const Key* keys, Count count, const Searches<Key>& wanted, Before before,
            Searches<Count>& position) {
  while (count > 0) {
    const Count step = (count + 1) / 2;
    for (int at = 0; at < kSearches; ++at) {
      position[at] += step & -Count{before(keys[position[at] + step - 1], wanted[at])};
    }
    count -= step;
  }
}

struct Stretch {
  const Key* keys;
  const double* values;
  Count start, stop, step;
};

// Sums fibres that share a row of the sketch's major side, at R for each entry. The R^2 product
// with that row is then paid once for each slice that they touched.
class GroupSums {
 public:
  GroupSums(Count slices, int rank)
      : rank_(rank), sums_(slices * rank, 0.0), seen_(slices, false), touched_(slices + 1) {}

  // Stops at the first entry whose slice, counted from `first_key`, is not one of ours.
  template <class Panel>
  void add(Stretch fibre, Key first_key, Panel row, int column) {
    double* sums = sums_.data() + column;
    bool* seen = seen_.data();
    Index* touched = touched_.data() + filled_;
    const Count rank = rank_;
    const auto slices = static_cast<Key>(seen_.size());
    for (Count at = fibre.start; at != fibre.stop; at += fibre.step) {
      const Key slice = fibre.keys[at] - first_key;
      if (slice >= slices) break;
      *touched = static_cast<Index>(slice);
      touched += Count{!std::exchange(seen[slice], true)};
      row.add_to(sums + slice * rank, fibre.values[at]);
    }
    filled_ = touched - touched_.data();
  }

  // out[slice] += outer(major, sum), or outer(sum, major); then starts afresh.
  void flush(const double* major, int major_rank, bool major_first, double* out) {
    const int height = major_first ? major_rank : rank_;
    const int width = major_first ? rank_ : major_rank;
    for_each_panel(width, [&, height, width]<class Panel>(Panel, int column) {
      for (Count at = 0; at < filled_; ++at) {
        const double* x = major;
        const double* y = &sums_[Count{touched_[at]} * rank_];
        if (!major_first) std::swap(x, y);
        add_outer(x, height, Panel::load(y + column),
                  out + Count{touched_[at]} * height * width + column, width);
      }
    });
    for_each_panel(rank_, [&](auto zero, int column) {
      for (Count at = 0; at < filled_; ++at) {
        zero.store(&sums_[Count{touched_[at]} * rank_ + column]);
        seen_[touched_[at]] = false;
      }
    });
    filled_ = 0;
  }

 private:
  int rank_;
  Buffer<double> sums_;
  Buffer<bool> seen_;
  Buffer<Index> touched_;
  Count filled_ = 0;
};

}  // namespace

FibreIndex::FibreIndex(const Entries& entries, int mode)
    : mode_(mode),
      index_mask_((Key{1} << bits_for(entries.modes[mode].size)) - 1),
      values_(entries.values) {
  for (const Column& column : entries.modes) shape_.push_back(column.size);
  Columns rotated = entries.modes;
  std::rotate(rotated.begin(), rotated.begin() + mode + 1, rotated.end());
  keys_ = packer_.pack(rotated, entries.count);

  // The entries are already in order of the modes up to ours, and the sort is stable.
  if (mode < entries.order() - 1) {
    const BitRange unsorted{packer_.trailing_bits(mode + 1), packer_.bits()};
    auto sorted = sort_with_values(std::move(keys_), entries.values, unsorted);
    keys_ = std::move(sorted.keys);
    sorted_values_ = std::move(sorted.payload);
    values_ = sorted_values_.data();
  }
  signposts_ = Buffer<Key>(entries.count / kKeysPerSignpost);
  parallel_blocks(signposts_.size(), Count{1} << 12, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) signposts_[at] = keys_[(at + 1) * kKeysPerSignpost - 1];
  });
}

// Finds the fibres of the rows from `first` on. Past the sketch's end it repeats the last.
void FibreIndex::locate_batch(const Sketch& sketch, Count first, Index* tuple, Hit* hits) const {
  const Count others = std::ssize(shape_) - 1;
  Searches<Key> wanted;
  Searches<bool> possible;
  for (int at = 0; at < kSearches; ++at) {
    const Count row = std::min(first + at, sketch.size() - 1);
    for (Count column = 0; column < others; ++column) {
      tuple[column + (column < mode_ ? others : 0) - mode_] = sketch.index(row, column);
    }
    const auto key = packer_.key_of({tuple, shape_.size()});
    wanted[at] = key.value_or(0);
    possible[at] = key.has_value();
  }

  // The fibre starts within one window of keys, and if it is short it ends within the next.
  const Count window = std::min(kKeysPerSignpost, keys_.size());
  const auto search_windows = [&](auto before, Searches<Count>& position) {
    for (Count& start : position) start = std::min(start, keys_.size() - window);
    search(keys_.data(), window, wanted, before, position);
  };
  Searches<Count> begin{};
  search(signposts_.data(), signposts_.size(), wanted, std::less{}, begin);
  for (Count& start : begin) start *= kKeysPerSignpost;
  search_windows(std::less{}, begin);
  for (Key& key : wanted) key |= index_mask_;
  Searches<Count> end = begin;
  search_windows(std::less_equal{}, end);

  for (int at = 0; at < kSearches; ++at) {
    if (end[at] - begin[at] == window) {
      const Key* limit = keys_.data() + std::min(keys_.size(), begin[at] + shape_[mode_]);
      end[at] = std::upper_bound(keys_.data() + end[at], limit, wanted[at]) - keys_.data();
    }
    hits[at] = {first + at, begin[at], possible[at] ? end[at] : begin[at]};
  }
}

Buffer<FibreIndex::Hit> FibreIndex::locate(const Sketch& sketch) const {
  Buffer<Hit> all(sketch.size() + kSearches);
  parallel_blocks(sketch.size(), 32 * kSearches, [&](Count begin, Count end) {
    std::vector<Index> tuple(shape_.size(), 0);
    for (Count row = begin; row < end; row += kSearches) {
      locate_batch(sketch, row, tuple.data(), &all[row]);
    }
  });
  Partition found(sketch.size(), 1, [&](Count begin, Count end, auto emit) {
    for (Count row = begin; row < end; ++row) {
      if (all[row].begin < all[row].end) emit(0, row);
    }
  });
  Buffer<Hit> hits(found.total());
  found.place([&](Count to, Count row) { hits[to] = all[row]; });
  return hits;
}

// Adds up slices [low, high).
void FibreIndex::gather_strip(const Sketch& sketch, std::span<const Hit> hits, Count low,
                              Count high, MatrixOut out) const {
  const ChainRows& major = sketch.major();
  const ChainRows& minor = sketch.minor();
  const Key* keys = keys_.data();
  // The last strip reads each fibre from its end, so that with two strips neither has to search.
  const Count step = low > 0 && high == shape_[mode_] ? -1 : 1;
  const auto start_of = [step](const Hit& hit) { return step > 0 ? hit.begin : hit.end - 1; };
  out.middleRows(low, high - low).setZero();
  GroupSums sums(high - low, minor.rank);
  for (Count at = 0; at < std::ssize(hits); ++at) {
    const Hit& coming = hits[std::min(at + 4, std::ssize(hits) - 1)];
    __builtin_prefetch(keys + start_of(coming));
    __builtin_prefetch(values_ + start_of(coming));
    __builtin_prefetch(minor.row(sketch[coming.row].minor));

    const Hit& hit = hits[at];
    const Sketch::DesignRow& design = sketch[hit.row];
    Count start = start_of(hit);
    const Key first_key = (keys[start] & ~index_mask_) + low;
    if (step > 0 && low > 0)
      start = std::lower_bound(keys + start, keys + hit.end, first_key) - keys;
    const Count stop = step > 0 ? hit.end : hit.begin - 1;
    for_each_panel(minor.rank, [&]<class Panel>(Panel weighted, int column) {
      weighted.add(design.fibre_weight, Panel::load(minor.row(design.minor) + column));
      sums.add({keys, values_, start, stop, step}, first_key, weighted, column);
    });
    if (at + 1 == std::ssize(hits) || sketch[hits[at + 1].row].major != design.major) {
      sums.flush(major.row(design.major), major.rank, sketch.major_is_left(),
                 out.data() + low * out.cols());
    }
  }
}

// A task is one strip of the slices and one batch of the fibres. Each batch has sums of its own, so
// there are several only if those are small beside the work, whatever the thread count.
void FibreIndex::gather(const Sketch& sketch, MatrixOut out) const {
  const Buffer<Hit> hits = locate(sketch);
  Buffer<Count> before(hits.size() + 1);  // each hit, in entries
  before[0] = 0;
  for (Count at = 0; at < hits.size(); ++at)
    before[at + 1] = before[at] + hits[at].end - hits[at].begin;
  const Count entries = before[hits.size()];
  const auto hit_of = [&](Count entry) {
    return std::upper_bound(before.begin(), before.end(), entry) - before.begin() - 1;
  };

  const Count affordable = (entries + 10 * hits.size()) / (3 * out.size() + 8192);
  const auto batches =
      static_cast<Count>(std::bit_floor<Key>(std::clamp<Count>(affordable, 1, 256)));
  const bool outgrows_cache = out.rows() * sketch.minor().rank > kSumsInCache;
  const Count strips = std::max<Count>(ceil_div(thread_count(), batches), outgrows_cache ? 2 : 1);
  const auto bounds = balanced_bounds(entries, out.rows(), strips, [&](Count entry) {
    const Count at = hit_of(entry);
    return static_cast<Count>(keys_[hits[at].begin + entry - before[at]] & index_mask_);
  });

  Buffer<double> spare((batches - 1) * out.size());
  const auto sums_of = [&](Count batch) {
    return MatrixOut(batch == 0 ? out.data() : &spare[(batch - 1) * out.size()], out.rows(),
                     out.cols());
  };
  parallel_for(batches * strips, [&](Count task) {
    const auto [batch, strip] = std::div(task, strips);
    if (bounds[strip] == bounds[strip + 1]) return;
    const std::span some(hits.data() + hit_of(entries * batch / batches),
                         hits.data() + hit_of(entries * (batch + 1) / batches));
    gather_strip(sketch, some, bounds[strip], bounds[strip + 1], sums_of(batch));
  });
  if (batches == 1) return;
  parallel_blocks(out.rows(), ceil_div(1 << 15, batches * out.cols()), [&](Count begin, Count end) {
    for (Count batch = 1; batch < batches; ++batch) {
      out.middleRows(begin, end - begin) += sums_of(batch).middleRows(begin, end - begin);
    }
  });
}

}  // namespace ttals
