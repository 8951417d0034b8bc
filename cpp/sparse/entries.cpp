#include "sparse/entries.hpp"

#include <Eigen/Core>
#include <array>

#include "core/partition.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kBlock = Count{1} << 12;

Survey survey_block(const Entries& entries, Count begin, Count end) {
  // Going from the last mode to the first, this says whether an entry follows the one before it.
  std::array<int, kBlock> follows{};
  int outside = 0;
  for (auto mode = entries.modes.rbegin(); mode != entries.modes.rend(); ++mode) {
    const Index* index = mode->indices;
    const auto size = static_cast<Node>(mode->size);
    for (Count at = begin; at < end; ++at) outside |= int{static_cast<Node>(index[at]) >= size};
    for (Count at = std::max<Count>(begin, 1); at < end; ++at) {
      follows[at - begin] =
          int{index[at] > index[at - 1]} | (int{index[at] == index[at - 1]} & follows[at - begin]);
    }
  }
  if (begin == 0) follows[0] = 1;
  const Eigen::Map<const Eigen::ArrayXd> values(entries.values + begin, end - begin);
  return {std::accumulate(follows.begin(), follows.end(), 0) == end - begin, outside == 0,
          (values * 0).sum() == 0};  // only a finite number times 0 is 0
}

}  // namespace

Survey survey(const Entries& entries) {
  std::atomic_bool canonical = true;
  std::atomic_bool in_bounds = true;
  std::atomic_bool finite = true;
  parallel_blocks(entries.count, kBlock, [&](Count begin, Count end) {
    const Survey block = survey_block(entries, begin, end);
    if (!block.canonical && canonical) canonical = false;
    if (!block.in_bounds) in_bounds = false;
    if (!block.finite) finite = false;
  });
  return {canonical, in_bounds, finite};
}

OwnedEntries canonicalize(const Entries& entries) {
  KeyPacker packer;
  Buffer<Key> packed = packer.pack(entries.modes, entries.count);
  auto sorted = sort_with_positions(std::move(packed), {0, packer.bits()});
  const auto runs =
      find_runs(entries.count, [&](Count at) { return sorted.keys[at] != sorted.keys[at - 1]; });
  sorted.keys = {};

  const Count count = runs.size() - 1;
  const Buffer<Count>& source = sorted.payload;
  OwnedEntries out{Buffer<Index>(entries.order() * count), Buffer<double>(count)};
  parallel_runs(runs, kBlock, [&](Count first, Count last) {
    for (int mode = 0; mode < entries.order(); ++mode) {
      for (Count run = first; run < last; ++run) {
        out.coords[mode * count + run] = entries.modes[mode].indices[source[runs[run]]];
      }
    }
    for (Count run = first; run < last; ++run) {
      double sum = entries.values[source[runs[run]]];  // not 0 + x, which would lose a -0
      for (Count at = runs[run] + 1; at < runs[run + 1]; ++at) sum += entries.values[source[at]];
      out.values[run] = sum;
    }
  });
  return out;
}

}  // namespace ttals
