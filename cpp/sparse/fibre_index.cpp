#include "sparse/fibre_index.hpp"

#include <array>

#include "core/partition.hpp"
#include "core/row.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kKeysPerSignpost = 64;

// std::lower_bound without its unpredictable branch.
Count count_below(const Key* keys, Count count, Key key) {
  if (count == 0) return 0;
  const Key* base = keys;
  for (; count > 1; count -= count / 2) base += base[count / 2 - 1] < key ? count / 2 : 0;
  return base - keys + Count{*base < key};
}

// Sums fibres that share a row of the sketch's major side, at R for each entry. The R^2 product
// with that row is then paid once for each slice that they touched.
class GroupSums {
 public:
  GroupSums(Count slices, int rank)
      : rank_(rank), sums_(slices * rank, 0.0), seen_(slices, 0), touched_(slices + 1) {}

  template <class Panel>
  void add(const Key* keys, const double* values, Count count, Key first_key, const Panel& row,
           int column) {
    double* sums = sums_.data() + column;
    Index* seen = seen_.data();
    Index* touched = touched_.data();
    const Count rank = rank_;
    Count filled = filled_;
    for (Count at = 0; at < count; ++at) {
      const auto slice = static_cast<Index>(keys[at] - first_key);
      touched[filled] = slice;
      filled += 1 - std::exchange(seen[slice], 1);
      row.add_to(sums + slice * rank, values[at]);
    }
    filled_ = filled;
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
        seen_[touched_[at]] = 0;
      }
    });
    filled_ = 0;
  }

 private:
  int rank_;
  Buffer<double> sums_;
  Buffer<Index> seen_;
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

Count FibreIndex::lower_bound(Key key) const {
  const Count first = count_below(signposts_.data(), signposts_.size(), key) * kKeysPerSignpost;
  const Count count = std::min(kKeysPerSignpost, keys_.size() - first);
  for (Count line = 0; line < count; line += 8) __builtin_prefetch(keys_.data() + first + line);
  return first + count_below(keys_.data() + first, count, key);
}

Buffer<FibreIndex::Span> FibreIndex::locate(const Sketch& sketch) const {
  const Count others = std::ssize(shape_) - 1;
  Buffer<Span> spans(sketch.size());
  parallel_blocks(sketch.size(), 512, [&](Count begin, Count end) {
    std::vector<Index> tuple(others + 1, 0);
    for (Count row = begin; row < end; ++row) {
      for (Count at = 0; at < others; ++at) {
        tuple[at] = sketch.index(row, at + mode_ - (at + mode_ < others ? 0 : others));
      }
      spans[row] = {0, 0};
      const auto first_key = packer_.key_of(tuple);
      if (!first_key) continue;
      const Key last_key = *first_key | index_mask_;
      const Count first = lower_bound(*first_key);
      // Most fibres are short, so gallop to the end.
      Count reach = 0;
      while (first + reach < keys_.size() && keys_[first + reach] <= last_key)
        reach = 2 * reach + 1;
      const Key* limit = keys_.data() + std::min(first + reach, keys_.size());
      spans[row] = {first, std::upper_bound(keys_.data() + first + reach / 2, limit, last_key) -
                               keys_.data()};
    }
  });
  return spans;
}

std::vector<Count> FibreIndex::share_slices(const Buffer<Span>& spans) const {
  std::vector<Count> ends(spans.size());
  Count total = 0;
  for (Count row = 0; row < spans.size(); ++row)
    ends[row] = total += spans[row].end - spans[row].begin;
  return balanced_bounds(total, shape_[mode_], thread_count(), [&](Count entry) {
    const Count row = std::upper_bound(ends.begin(), ends.end(), entry) - ends.begin();
    return index_at(spans[row].end - (ends[row] - entry));
  });
}

void FibreIndex::gather_strip(const Sketch& sketch, const Buffer<Span>& spans, Count low,
                              Count high, MatrixOut out) const {
  const ChainRows& major = sketch.major();
  const ChainRows& minor = sketch.minor();
  out.middleRows(low, high - low).setZero();
  GroupSums sums(high - low, minor.rank);
  for (Count row = 0; row < sketch.size(); ++row) {
    if (row + 8 < sketch.size()) {
      __builtin_prefetch(keys_.data() + spans[row + 8].begin);
      __builtin_prefetch(values_ + spans[row + 8].begin);
    }
    const Sketch::DesignRow& design = sketch[row];
    auto [begin, end] = spans[row];
    if (begin < end) {
      const Key fibre = keys_[begin] & ~index_mask_;
      if (high < shape_[mode_]) end = begin + count_below(&keys_[begin], end - begin, fibre + high);
      if (low > 0) begin += count_below(&keys_[begin], end - begin, fibre + low);
      for_each_panel(minor.rank, [&, begin, end]<class Panel>(Panel weighted, int column) {
        weighted.add(design.fibre_weight, Panel::load(minor.row(design.minor) + column));
        sums.add(keys_.data() + begin, values_ + begin, end - begin, fibre + low, weighted, column);
      });
    }
    if (row + 1 == sketch.size() || sketch[row + 1].major != design.major) {
      sums.flush(major.row(design.major), major.rank, sketch.major_is_left(),
                 out.data() + low * out.cols());
    }
  }
}

void FibreIndex::gather(const Sketch& sketch, MatrixOut out) const {
  const Buffer<Span> spans = locate(sketch);
  const std::vector<Count> bounds = share_slices(spans);
  parallel_for(std::ssize(bounds) - 1, [&](Count strip) {
    if (bounds[strip] < bounds[strip + 1]) {
      gather_strip(sketch, spans, bounds[strip], bounds[strip + 1], out);
    }
  });
}

}  // namespace ttals
