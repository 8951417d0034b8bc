#include "sparse/slices.hpp"

#include <numeric>
#include <stdexcept>

#include "core/parallel.hpp"

namespace ttals {

void add_slice_squares(const Entries& entries, double scale, std::span<double* const> squares) {
  parallel_for(entries.order(), [&](Count mode) {
    double* sums = squares[mode];
    if (sums == nullptr) return;
    const Index* indices = entries.modes[mode].indices;
    const auto add = [&](const auto* values) {
      for (Count at = 0; at < entries.count; ++at) sums[indices[at]] += squared(values[at] / scale);
    };
    std::visit(add, entries.values);
  });
}

KeptSlices::KeptSlices(const std::vector<Count>& whole_shape,
                       const std::vector<std::span<const Index>>& lists)
    : whole_shape_(whole_shape), shape_(whole_shape), slices_(lists.size()), places_(lists.size()) {
  for (std::size_t mode = 0; mode < lists.size(); ++mode) {
    if (lists[mode].empty()) continue;
    slices_[mode] = Buffer<Index>(std::ssize(lists[mode]));
    places_[mode] = Buffer<Index>(whole_shape[mode], -1);
    shape_[mode] = slices_[mode].size();
    for (Index place = 0; const Index slice : lists[mode]) {
      if (slice < 0 || slice >= whole_shape[mode])
        throw std::out_of_range("a slice is out of range");
      slices_[mode][place] = slice;
      places_[mode][slice] = place++;
    }
  }
}

void KeptSlices::invert(std::size_t mode) {
  if (slices_.at(mode).size() == 0) throw std::invalid_argument("the mode has no list of slices");
  for (Index slice = 0; Index& place : places_[mode]) {
    place = place < 0 ? slice : -1;
    ++slice;
  }
  slices_[mode] = {};
  shape_[mode] = whole_shape_[mode];
}

OwnedEntries KeptSlices::restrict(const Entries& entries) const {
  constexpr Count kBlock = Count{1} << 13;
  Buffer<std::uint16_t> kept(entries.count);  // from each block's start, as positions within it
  std::vector<Count> before(ceil_div(entries.count, kBlock) + 1);
  parallel_blocks(entries.count, kBlock, [&](Count begin, Count end) {
    std::uint16_t* list = &kept[begin];
    Count count = end - begin;
    std::iota(list, list + count, 0);
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* place = places(mode);
      if (place == nullptr) continue;
      const Index* indices = entries.modes[mode].indices + begin;
      for (const std::uint16_t at : std::span(list, std::exchange(count, 0))) {
        list[count] = at;
        count += Count{place[indices[at]] >= 0};
      }
    }
    before[begin / kBlock + 1] = count;
  });
  std::partial_sum(before.begin(), before.end(), before.begin());

  const Count total = before.back();
  return make_entries(entries, total, [&](const auto* from, Index* coords, auto* values) {
    parallel_for(std::ssize(before) - 1, [&](Count block) {
      const std::span list(&kept[block * kBlock], before[block + 1] - before[block]);
      for (int mode = 0; mode < entries.order(); ++mode) {
        const Index* indices = entries.modes[mode].indices + block * kBlock;
        std::ranges::transform(list, &coords[mode * total + before[block]],
                               [indices, place = places(mode)](Count at) {
                                 return place != nullptr ? place[indices[at]] : indices[at];
                               });
      }
      std::ranges::transform(list, &values[before[block]],
                             [own = from + block * kBlock](Count at) { return own[at]; });
    });
  });
}

}  // namespace ttals
