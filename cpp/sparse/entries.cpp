#include "sparse/entries.hpp"

#include <Eigen/Core>
#include <array>

#include "core/partition.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kEntriesPerBlock = Count{1} << 12;

Survey survey_block(const Entries& entries, Count begin, Count end) {
  // Going from the last mode to the first, this says whether an entry follows the one before it.
  std::array<int, kEntriesPerBlock> follows{};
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
  const auto parts = [=]<class Scalar>(const Scalar* all) {
    return Eigen::Map<const Eigen::ArrayXd>(parts_of(all + begin), kParts<Scalar> * (end - begin));
  };
  const auto values = std::visit(parts, entries.values);
  return {std::accumulate(follows.begin(), follows.end(), 0) == end - begin, outside == 0,
          (values * 0).sum() == 0};  // only a finite number times 0 is 0
}

// Keys of as many leading modes as fit, which keep their order from one call to another.
Buffer<Key> leading_keys(const Entries& entries) {
  Columns leading;
  for (int bits = 0; const Column& mode : entries.modes) {
    bits += bits_for(mode.size);
    if (bits > 64) break;
    leading.push_back(mode);
  }
  return KeyPacker().pack(leading, entries.count);
}

bool precedes(const Entries& one, Count at, const Entries& other, Count other_at) {
  for (int mode = 0; mode < one.order(); ++mode) {
    const Index ours = one.modes[mode].indices[at];
    const Index theirs = other.modes[mode].indices[other_at];
    if (ours != theirs) return ours < theirs;
  }
  return false;
}

}  // namespace

std::vector<Count> Entries::shape() const {
  std::vector<Count> sizes(modes.size());
  std::ranges::transform(modes, sizes.begin(), &Column::size);
  return sizes;
}

Survey survey(const Entries& entries) {
  std::atomic_bool canonical = true;
  std::atomic_bool in_bounds = true;
  std::atomic_bool finite = true;
  parallel_blocks(entries.count, kEntriesPerBlock, [&](Count begin, Count end) {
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
  return make_entries(entries, count, [&](const auto* from, Index* coords, auto* values) {
    parallel_runs(runs, kEntriesPerBlock, [&](Count first, Count last) {
      for (int mode = 0; mode < entries.order(); ++mode) {
        for (Count run = first; run < last; ++run) {
          coords[mode * count + run] = entries.modes[mode].indices[source[runs[run]]];
        }
      }
      for (Count run = first; run < last; ++run) {
        auto sum = from[source[runs[run]]];  // not 0 + x, which would lose a -0
        for (Count at = runs[run] + 1; at < runs[run + 1]; ++at) sum += from[source[at]];
        values[run] = sum;
      }
    });
  });
}

Buffer<Count> find_prefixes(const Entries& entries, int length) {
  Buffer<std::uint8_t> differs(entries.count);
  parallel_blocks(entries.count, kEntriesPerBlock,
                  [&, flags = differs.data()](Count begin, Count end) {
                    std::fill(flags + begin, flags + end, 0);
                    for (const Column& mode : std::span(entries.modes).first(length)) {
                      const Index* indices = mode.indices;
#pragma omp simd
                      for (Count at = std::max<Count>(begin, 1); at < end; ++at) {
                        flags[at] |= static_cast<std::uint8_t>(indices[at] != indices[at - 1]);
                      }
                    }
                  });
  return find_runs(entries.count, [flags = differs.data()](Count at) { return flags[at] != 0; });
}

Buckets deal(const Entries& entries, const Entries& splitters) {
  const Buffer<Key> bounds = leading_keys(splitters);
  Buffer<Key> bucket_of = leading_keys(entries);  // each key gives way to its bucket
  parallel_blocks(bounds.size() == 0 ? 0 : entries.count, kEntriesPerBlock,
                  [&](Count begin, Count end) {
                    for (Count at = begin; at < end; ++at) {
                      const Key key = bucket_of[at];
                      Count passed = 0;
                      for (Count count = bounds.size(); count > 1; count -= count / 2) {
                        passed += count / 2 * Count{bounds[passed + count / 2] < key};
                      }
                      passed += Count{bounds[passed] < key};
                      while (passed < bounds.size() && bounds[passed] == key &&
                             !precedes(entries, at, splitters, passed)) {
                        ++passed;
                      }
                      bucket_of[at] = passed;
                    }
                  });
  Partition dealt(entries.count, splitters.count + 1, [&](Count begin, Count end, auto emit) {
    for (Count at = begin; at < end; ++at) emit(splitters.count == 0 ? 0 : bucket_of[at], at);
  });
  const auto fill = [&](const auto* from, Index* coords, auto* values) {
    dealt.place([=, &entries](Count to, Count at) {
      for (Index* row = coords; const Column& mode : entries.modes) {
        row[to] = mode.indices[at];
        row += entries.count;
      }
      values[to] = from[at];
    });
  };
  return {make_entries(entries, entries.count, fill), dealt.starts()};
}

}  // namespace ttals
