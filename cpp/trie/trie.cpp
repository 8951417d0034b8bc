#include "trie/trie.hpp"

#include <limits>
#include <stdexcept>

#include "core/partition.hpp"
#include "keys/numbering.hpp"

namespace ttals {
namespace {

constexpr Count kPrefixesPerTask = Count{1} << 13;

Buffer<Node> allocate_nodes(Count nodes) {
  if (nodes > std::numeric_limits<Node>::max()) {
    throw std::length_error(
        "the tensor has over 2^32 distinct index prefixes or suffixes at its best bond; "
        "reorder its modes, or divide it among MPI processes");
  }
  return Buffer<Node>(nodes);
}

// `node` holds each tuple's node in the level above, and then its node in the new level.
Level add_level(Buffer<Key>& node, Count parents, const Column& column) {
  const int shift = bits_for(parents);
  parallel_blocks(node.size(), kPrefixesPerTask, [=, keys = node.data()](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      keys[at] = static_cast<Key>(column.indices[at]) << shift | (shift == 0 ? 0 : keys[at]);
    }
  });
  const Buffer<Key> pairs = renumber(node, (static_cast<Key>(column.size) << shift) - 1);

  Level level{column.size, parents, allocate_nodes(pairs.size()), {}, {}};
  level.starts = find_runs(pairs.size(),
                           [&](Count at) { return pairs[at] >> shift != pairs[at - 1] >> shift; });
  level.slice = Buffer<Index>(level.starts.size() - 1);
  parallel_runs(level.starts, kPrefixesPerTask, [&](Count first, Count last) {
    for (Count run = first; run < last; ++run) level.slice[run] = pairs[level.starts[run]] >> shift;
    for (Count at = level.starts[first]; at < level.starts[last]; ++at) {
      level.parent[at] = pairs[at] & ((Key{1} << shift) - 1);
    }
  });
  return level;
}

}  // namespace

Trie build_trie(const Columns& columns, Count count) {
  if (columns.empty()) return {{}, Buffer<Node>(count, 0)};
  Trie trie;
  Buffer<Key> node(count);
  for (const Column& column : columns) {
    trie.levels.push_back(add_level(node, trie.leaves(), column));
  }
  trie.leaf = Buffer<Node>(count);
  parallel_blocks(count, kPrefixesPerTask, [&](Count begin, Count end) {
    std::copy(&node[begin], &node[end], &trie.leaf[begin]);
  });
  return trie;
}

Level full_level(Count parents, Count size) {
  Level level{size, parents, allocate_nodes(parents * size), Buffer<Index>(size),
              Buffer<Count>(size + 1)};
  parallel_blocks(size, ceil_div(kPrefixesPerTask, parents), [&](Count begin, Count end) {
    for (Count index = begin; index < end; ++index) {
      level.slice[index] = index;
      level.starts[index] = index * parents;
      std::iota(&level.parent[index * parents], &level.parent[(index + 1) * parents], 0);
    }
  });
  level.starts[size] = level.nodes();
  return level;
}

}  // namespace ttals
