#include "sparse/fibre_index.hpp"

#include <cstdlib>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kSearchesPerTask = 256;
constexpr Count kSumsInCache = Count{1} << 16;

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
  Buffer<Key> keys = packer_.pack(rotated, entries.count);

  // The entries are already in order of the modes up to ours, and the sort is stable.
  if (mode < entries.order() - 1) {
    const BitRange unsorted{packer_.trailing_bits(mode + 1), packer_.bits()};
    auto sorted = sort_with_values(std::move(keys), entries.values, unsorted);
    keys = std::move(sorted.keys);
    sorted_values_ = std::move(sorted.payload);
    values_ = sorted_values_.data();
  }
  keys_ = SortedKeys(std::move(keys));
}

// Searches for the fibres of the sketch's rows from `first` on.
void FibreIndex::search(const Sketch& sketch, Count first,
                        std::span<SortedKeys::Search> searches) const {
  const Count order = std::ssize(shape_);
  const Count count = std::ssize(searches);
  std::vector<Index> tuples(count * order, 0);  // in the keys' order, with ours left at 0
  for (Count column = 0; column < order - 1; ++column) {
    const Count place = column - mode_ + (column < mode_ ? order - 1 : 0);
    for (Count at = 0; at < count; ++at) {
      tuples[at * order + place] = sketch.index(first + at, column);
    }
  }
  for (Count at = 0; at < count; ++at) {
    const auto key = packer_.key_of({&tuples[at * order], shape_.size()});
    searches[at] = key ? SortedKeys::Search{*key, *key | index_mask_, 0, 0} : SortedKeys::kNothing;
  }
  keys_.find(searches);
}

Buffer<FibreIndex::Hit> FibreIndex::locate(const Sketch& sketch) const {
  Buffer<SortedKeys::Search> all(sketch.size());
  parallel_blocks(sketch.size(), kSearchesPerTask,
                  [&](Count begin, Count end) { search(sketch, begin, {&all[begin], &all[end]}); });
  Partition found(sketch.size(), 1, [&](Count begin, Count end, auto emit) {
    for (Count row = begin; row < end; ++row) {
      if (all[row].begin < all[row].end) emit(0, row);
    }
  });
  Buffer<Hit> hits(found.total());
  found.place([&](Count to, Count row) { hits[to] = {row, all[row].begin, all[row].end}; });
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
    if (step > 0 && low > 0) {
      start = std::lower_bound(keys + start, keys + hit.end, first_key) - keys;
    }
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
  for (Count at = 0; at < hits.size(); ++at) {
    before[at + 1] = before[at] + hits[at].end - hits[at].begin;
  }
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
    return static_cast<Count>(keys_.data()[hits[at].begin + entry - before[at]] & index_mask_);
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
