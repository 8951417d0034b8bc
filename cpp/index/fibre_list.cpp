#include "index/fibre_list.hpp"

#include "core/partition.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {

FibreList list_fibres(const Entries& entries, int mode) {
  constexpr Count kBlock = Count{1} << 13;
  Columns columns = entries.modes;
  std::rotate(columns.begin() + mode, columns.begin() + mode + 1, columns.end());
  KeyPacker packer;
  Buffer<Key> sorted = packer.pack(columns, entries.count);
  OwnedValues values;
  const int slice_bits = bits_for(columns.back().size);

  Buffer<Index> slices;
  if (mode < entries.order() - 1) {
    // The entries are in order of the modes up to ours, and the sort is stable.
    const auto sort = [&](const auto* from) {
      auto pairs = sort_runs_with_values(std::move(sorted), from, {slice_bits, packer.bits()},
                                         find_prefixes(entries, mode));
      sorted = std::move(pairs.keys);
      values = std::move(pairs.payload);
    };
    std::visit(sort, entries.values);
    slices = Buffer<Index>(entries.count);
    parallel_blocks(entries.count, kBlock, [&, keys = sorted.data()](Count begin, Count end) {
      const Key mask = (Key{1} << slice_bits) - 1;
      std::transform(keys + begin, keys + end, &slices[begin],
                     [mask](Key key) { return static_cast<Index>(key & mask); });
    });
  }
  Buffer<Count> starts = find_runs(entries.count, [=, keys = sorted.data()](Count at) {
    return keys[at] >> slice_bits != keys[at - 1] >> slice_bits;
  });

  const KeyLayout layout(entries.shape(), mode);
  Buffer<Word> keys((starts.size() - 1) * layout.words());
  parallel_blocks(starts.size() - 1, kBlock, [&](Count begin, Count end) {
    std::vector<Index> tuple(entries.order());
    for (Count fibre = begin; fibre < end; ++fibre) {
      packer.unpack(sorted[starts[fibre]], tuple.data());
      layout.pack([&](Count other) { return tuple[other]; }, &keys[fibre * layout.words()]);
    }
  });
  return {layout.words(), std::move(keys), std::move(starts), std::move(slices), std::move(values)};
}

}  // namespace ttals
