// A libFuzzer target for the reader of a stored index. The input changes bytes of a sound index,
// whose checksums are then made anew, so that only the reader's own checks stand in the way. A
// gather must give sums or throw Damage, and the sanitizers see any step outside an array.
#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/hash.hpp"
#include "index/fibre_index.hpp"
#include "index/fibre_list.hpp"
#include "index/gather.hpp"
#include "index/value_codes.hpp"

namespace {

using namespace ttals;

constexpr int kOrder = 3;
constexpr Count kEntries = 1500;
constexpr Count kDraws = 400;
// The second needs two words for a key.
constexpr std::array<std::array<Count, kOrder>, 2> kShapes{{{24, 30, 24}, {70000, 30, 70000}}};

// An array in an allocation of its exact size.
struct Member {
  std::vector<std::byte> bytes;
  int item_bytes;
  Buffer<Checksum> checksums;
  std::optional<Pages> pages;

  template <class Item, class Source>
  static Member of(const Source& source, Count step = 1, Count words = 1) {
    std::vector<Item> items;
    for (Count at = 0; at < std::ssize(source); ++at) {
      if (at / words % step == 0) items.push_back(static_cast<Item>(source[at]));
    }
    const auto bytes = std::as_bytes(std::span(items));
    return {{bytes.begin(), bytes.end()}, sizeof(Item), {}, {}};
  }

  Stored stored() {
    checksums = page_checksums(bytes);
    pages.emplace(bytes, checksums.data());
    return {bytes.data(), std::ssize(bytes) / item_bytes, item_bytes, &*pages};
  }
};

// Indices under 24 in each mode, so that most draws meet a fibre.
std::vector<Index> random_indices(Count count, Key seed) {
  std::vector<Index> indices(count);
  for (Count at = 0; at < count; ++at) indices[at] = static_cast<Index>(split_mix(seed, at) % 24);
  return indices;
}

FibreList sound_list(std::span<const Count> shape, std::span<const double> table) {
  const std::vector<Index> indices = random_indices(kOrder * kEntries, 1);
  const std::vector<double> values(kEntries, table[1]);
  const auto entries_of = [&](const Index* coords, const double* numbers, Count count) {
    Entries entries{{}, numbers, count};
    for (const Count size : shape)
      entries.modes.push_back({coords + entries.order() * count, size});
    return entries;
  };
  const OwnedEntries sorted = canonicalize(entries_of(indices.data(), values.data(), kEntries));
  return list_fibres(entries_of(sorted.coords.data(), sorted.values.data(), sorted.values.size()),
                     1);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const auto chosen = [form = data[0]](int bit) { return (form >> bit & 1) != 0; };
  const auto& shape = kShapes[chosen(0) ? 1 : 0];
  const std::array table = {0.0, 1.0, 2.0, 3.0, 4.0, 5.0};
  const FibreList list = sound_list(shape, table);
  std::array members = {
      Member::of<Word>(list.keys), Member::of<Word>(list.keys, kKeysPerFence, list.words),
      chosen(1) ? Member::of<Count>(list.starts) : Member::of<std::uint32_t>(list.starts),
      chosen(2) ? Member::of<Index>(list.slices) : Member::of<std::uint16_t>(list.slices),
      chosen(3) ? Member::of<Code>(list.values) : Member::of<double>(list.values)};
  // Each edit is a member, an offset of two bytes, and the new byte.
  for (const std::uint8_t* edit = data + 1; edit + 4 <= data + size; edit += 4) {
    auto& bytes = members[edit[0] % members.size()].bytes;
    bytes[(edit[1] << 8 | edit[2]) % bytes.size()] = std::byte{edit[3]};
  }

  const FibreIndex index{
      {shape.begin(), shape.end()},
      1,
      {list.words, members[0].stored(), members[1].stored(), members[2].stored()},
      members[3].stored(),
      members[4].stored(),
      chosen(3) ? std::span<const double>(table) : std::span<const double>()};
  const int rank = chosen(4) ? 5 : 1;
  static const std::vector<double> ones(kShapes[1][0] * 5, 1.0);
  const Core left{ones.data(), shape[0], 1, rank};
  const Core right{ones.data(), shape[2], 1, rank};
  std::vector<Index> draws = random_indices(2 * kDraws, 2);
  if (chosen(5)) std::fill_n(draws.begin(), kDraws, 3);  // one group, which is summed densely
  const Sketch sketch({&left, 1}, {&right, 1}, draws.data(), kDraws);
  std::vector<double> sums(shape[1] * sketch.unknowns());
  try {
    gather({index}, sketch, 0, sketch.size(), MatrixOut(sums.data(), shape[1], sketch.unknowns()));
  } catch (const Damage&) {
    return 0;
  }
  return 0;
}
