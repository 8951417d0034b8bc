// The distinct prefixes of some index tuples. Read from the other end, they are suffixes.
#pragma once

#include <vector>

#include "core/buffer.hpp"
#include "keys/packing.hpp"

namespace ttals {

// The prefixes of one length. Nodes are ordered by their last index and then by parent, so those
// that share a slice of the core form a run.
struct Level {
  Count size = 0;     // of the mode
  Count parents = 0;  // nodes in the level above; the root is one node
  Buffer<Node> parent;
  Buffer<Index> slice;   // of each run
  Buffer<Count> starts;  // of each run, and then the node count

  Count nodes() const { return parent.size(); }
};

struct Trie {
  std::vector<Level> levels;
  Buffer<Node> leaf;  // of each tuple

  Count leaves() const { return levels.empty() ? 1 : levels.back().nodes(); }
};

// The first column is the one next to the root.
Trie build_trie(const Columns& columns, Count count);

// A level of a dense tensor, in which every parent has every child.
Level full_level(Count parents, Count size);

}  // namespace ttals
