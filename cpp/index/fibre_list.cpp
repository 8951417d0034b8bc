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
  Sorted<double> sorted{packer.pack(columns, entries.count), {}};
  const int slice_bits = bits_for(columns.back().size);

  Buffer<Index> slices;
  if (mode < entries.order() - 1) {
    // The entries are in order of the modes up to ours, and the sort is stable.
    sorted = sort_runs_with_values(std::move(sorted.keys), entries.values,
                                   {slice_bits, packer.bits()}, find_prefixes(entries, mode));
    slices = Buffer<Index>(entries.count);
    parallel_blocks(entries.count, kBlock, [&, keys = sorted.keys.data()](Count begin, Count end) {
      const Key mask = (Key{1} << slice_bits) - 1;
      std::transform(keys + begin, keys + end, &slices[begin],
                     [mask](Key key) { return static_cast<Index>(key & mask); });
    });
  }
  Buffer<Count> starts = find_runs(entries.count, [=, keys = sorted.keys.data()](Count at) {
    return keys[at] >> slice_bits != keys[at - 1] >> slice_bits;
  });

  const KeyLayout layout(entries.shape(), mode);
  Buffer<Word> keys((starts.size() - 1) * layout.words());
  parallel_blocks(starts.size() - 1, kBlock, [&](Count begin, Count end) {
    std::vector<Index> tuple(entries.order());
    for (Count fibre = begin; fibre < end; ++fibre) {
      packer.unpack(sorted.keys[starts[fibre]], tuple.data());
      layout.pack([&](Count other) { return tuple[other]; }, &keys[fibre * layout.words()]);
    }
  });
  return {layout.words(), std::move(keys), std::move(starts), std::move(slices),
          std::move(sorted.payload)};
}

}  // namespace ttals
