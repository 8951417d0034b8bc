// A libFuzzer target for the reader of a stored index. The input changes bytes of a sound index,
// whose checksums are then made anew, so that only the reader's own checks stand in the way. A
// gather must give sums and a pass sound entries, or else throw Damage. The sanitizers see any step
// outside an array.
#include <array>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <vector>

#include "core/hash.hpp"
#include "index/fibre_index.hpp"
#include "index/fibre_list.hpp"
#include "index/gather.hpp"
#include "index/read_entries.hpp"
#include "index/value_codes.hpp"

namespace {

using namespace ttals;

constexpr int kOrder = 3;
constexpr int kMode = kOrder - 1;  // whose index also lists the entries
constexpr Count kEntries = 1500;
constexpr Count kDraws = 400;
// The second needs two words for a key.
constexpr std::array<std::array<Count, kOrder>, 2> kShapes{{{24, 30, 24}, {70000, 70000, 30}}};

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

// A table as a plain array, or else packed.
struct Table {
  Member items;
  Count rows;
  Count columns;
  std::optional<int> width;
  std::optional<Member> frames;

  template <class Item, class Source>
  static Table plain(const Source& source, Count columns = 1) {
    return {Member::of<Item>(source), std::ssize(source) / columns, columns, {}, {}};
  }

  template <class Source>
  static Table packed(const Source& source, Count columns, std::optional<int> width) {
    const std::vector<Key> items(source.begin(), source.end());
    const Count rows = std::ssize(items) / columns;
    const PackedRows packed = pack_rows(items.data(), rows, columns, width);
    Table table{Member::of<Key>(packed.words), rows, columns, width, {}};
    if (!width) table.frames = Member::of<Key>(packed.frames);
    return table;
  }

  BitTable view() {
    if (frames) return {items.stored(), rows, columns, frames->stored()};
    return width ? BitTable(items.stored(), rows, *width) : BitTable(items.stored(), columns);
  }
};

// Indices under 24 in each mode, so that most draws meet a fibre.
std::vector<Index> random_indices(Count count, Key seed) {
  std::vector<Index> indices(count);
  for (Count at = 0; at < count; ++at) indices[at] = static_cast<Index>(split_mix(seed, at) % 24);
  return indices;
}

Entries entries_of(std::span<const Count> shape, const Index* coords, Values values, Count count) {
  Entries entries{{}, values, count};
  for (const Count size : shape) entries.modes.push_back({coords + entries.order() * count, size});
  return entries;
}

FibreList sound_list(std::span<const Count> shape, std::span<const double> table) {
  const std::vector<Index> indices = random_indices(kOrder * kEntries, 1);
  const std::vector<double> values(kEntries, table[1]);
  const OwnedEntries sorted =
      canonicalize(entries_of(shape, indices.data(), values.data(), kEntries));
  const Count count = size_of(sorted.values);
  FibreList list =
      list_fibres(entries_of(shape, sorted.coords.data(), view_of(sorted.values), count), kMode);
  list.slices = Buffer<Index>(count);
  std::copy_n(&sorted.coords[kMode * count], count, list.slices.data());
  list.values = Buffer<double>(count, table[1]);
  return list;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const auto chosen = [form = data[0]](int bit) { return (form >> bit & 1) != 0; };
  const auto& shape = kShapes[chosen(0) ? 1 : 0];
  const std::array table = {0.0, 1.0, 2.0, 3.0, 4.0, 5.0};
  const FibreList list = sound_list(shape, table);
  const bool is_packed = chosen(6);
  const bool is_coded = chosen(3);
  Member fences = Member::of<Word>(list.keys, kKeysPerFence, list.words);
  Table keys = is_packed ? Table::packed(list.keys, list.words, {})
                         : Table::plain<Word>(list.keys, list.words);
  Table starts = is_packed   ? Table::packed(list.starts, 1, {})
                 : chosen(1) ? Table::plain<Count>(list.starts)
                             : Table::plain<std::uint32_t>(list.starts);
  Table slices = is_packed   ? Table::packed(list.slices, 1, 5)
                 : chosen(2) ? Table::plain<Index>(list.slices)
                             : Table::plain<std::uint16_t>(list.slices);
  const auto& numbers = std::get<Buffer<double>>(list.values);
  Table values = !is_coded   ? Table::plain<double>(numbers)
                 : is_packed ? Table::packed(numbers, 1, 3)
                             : Table::plain<Code>(numbers);
  std::vector members = {&fences};
  for (Table* part : {&keys, &starts, &slices, &values}) {
    members.push_back(&part->items);
    if (part->frames) members.push_back(&*part->frames);
  }
  // Each edit is a member, an offset of two bytes, and the new byte.
  for (const std::uint8_t* edit = data + 1; edit + 4 <= data + size; edit += 4) {
    auto& bytes = members[edit[0] % members.size()]->bytes;
    bytes[(edit[1] << 8 | edit[2]) % bytes.size()] = std::byte{edit[3]};
  }

  const FibreIndex index{{shape.begin(), shape.end()},
                         kMode,
                         {keys.view(), fences.stored(), starts.view()},
                         slices.view(),
                         values.view(),
                         is_coded ? std::span<const double>(table) : std::span<const double>()};
  if (chosen(7)) {
    const Count first = chosen(5) ? 700 : 0;
    const Count count = index.slices.rows() - first - (chosen(4) ? 100 : 0);
    std::vector<Index> coords(kOrder * count);
    std::vector<double> numbers(count);
    try {
      read_entries(index, {first, count}, coords.data(), numbers.data());
    } catch (const Damage&) {
      return 0;
    }
    const Survey facts = survey(entries_of(shape, coords.data(), numbers.data(), count));
    if (!(facts.canonical && facts.in_bounds && facts.finite)) std::abort();
    return 0;
  }

  const int rank = chosen(4) ? 5 : 1;
  static const std::vector<double> ones(kShapes[1][0] * 5, 1.0);
  const std::array left{Core<double>{ones.data(), shape[0], 1, 1},
                        Core<double>{ones.data(), shape[1], 1, rank}};
  std::vector<Index> draws = random_indices(2 * kDraws, 2);
  if (chosen(5)) std::fill_n(draws.begin(), kDraws, 3);  // one group, which is summed densely
  const Sketch<double> sketch(left, {}, draws.data(), kDraws);
  std::vector<double> sums(shape[kMode] * sketch.unknowns());
  try {
    gather({index}, sketch, 0, sketch.size(),
           MatrixOut<double>(sums.data(), shape[kMode], sketch.unknowns()));
  } catch (const Damage&) {
    return 0;
  }
  return 0;
}
