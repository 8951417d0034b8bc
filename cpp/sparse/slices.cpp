#include "sparse/slices.hpp"

#include <array>
#include <numeric>

#include "core/parallel.hpp"

namespace ttals {

void add_slice_squares(const Entries& entries, double scale, std::span<double* const> squares) {
  parallel_for(entries.order(), [&](Count mode) {
    double* sums = squares[mode];
    if (sums == nullptr) return;
    const Index* indices = entries.modes[mode].indices;
    for (Count at = 0; at < entries.count; ++at) {
      const double ratio = entries.values[at] / scale;
      sums[indices[at]] += ratio * ratio;
    }
  });
}

OwnedEntries restrict_to(const Entries& entries, std::span<const Index* const> places) {
  constexpr Count kBlock = Count{1} << 13;
  Buffer<std::uint16_t> kept(entries.count);  // from each block's start, as positions within it
  std::vector<Count> before(ceil_div(entries.count, kBlock) + 1);
  parallel_blocks(entries.count, kBlock, [&](Count begin, Count end) {
    std::uint16_t* list = &kept[begin];
    Count count = end - begin;
    std::iota(list, list + count, 0);
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* place = places[mode];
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
  OwnedEntries out{Buffer<Index>(entries.order() * total), Buffer<double>(total)};
  parallel_for(std::ssize(before) - 1, [&](Count block) {
    const std::span list(&kept[block * kBlock], before[block + 1] - before[block]);
    for (int mode = 0; mode < entries.order(); ++mode) {
      const Index* indices = entries.modes[mode].indices + block * kBlock;
      std::ranges::transform(list, &out.coords[mode * total + before[block]],
                             [indices, place = places[mode]](Count at) {
                               return place != nullptr ? place[indices[at]] : indices[at];
                             });
    }
    std::ranges::transform(
        list, &out.values[before[block]],
        [values = entries.values + block * kBlock](Count at) { return values[at]; });
  });
  return out;
}

}  // namespace ttals
